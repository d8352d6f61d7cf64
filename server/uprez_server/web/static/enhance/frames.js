// The video's current frame on the GPU, with the one before it, and where the two differ.

import { config, video } from "../page.js";
import { BEFORE_UNIT, FRAME_UNIT, link } from "./network.js";
import { createTexture, drawInto, finished } from "./targets.js";
import { TILE } from "./tiles.js";

const LUMA_WEIGHTS = { bt601: [0.299, 0.587, 0.114], bt709: [0.2126, 0.7152, 0.0722] };
const DIFFERENCE = `#version 300 es
precision highp float;
precision highp int;
uniform highp sampler2D frame, before;
out vec4 target;
void main() {
  ivec2 corner = ivec2(gl_FragCoord.xy) * ${TILE}, end = min(corner + ${TILE}, textureSize(frame, 0));
  target = vec4(0.0);
  for (int y = corner.y; y < end.y; y++)
    for (int x = corner.x; x < end.x; x++)
      if (texelFetch(frame, ivec2(x, y), 0) != texelFetch(before, ivec2(x, y), 0)) { target = vec4(1.0); return; }
}`;

/** What turns the RGB that the browser gives back into the coded luma: three weights and an offset. */
export function lumaTransform() {
  /** @type {Partial<VideoColorSpace>} */
  let space = {};
  try {
    const frame = new VideoFrame(video);
    space = frame.colorSpace;
    frame.close();
  } catch {
    // Without WebCodecs, the source's size tells the customary matrix.
  }
  const isYuv = space.matrix && space.matrix !== "rgb";
  const isSmall = Math.max(config.width, config.height) < 1280 && Math.min(config.width, config.height) <= 576;
  const weights = LUMA_WEIGHTS[(isYuv ? space.matrix !== "bt709" : isSmall) ? "bt601" : "bt709"];
  return isYuv && space.fullRange ? [...weights, 0] : [...weights.map((weight) => (weight * 219) / 255), 16 / 255];
}

export class Frames {
  #gl;
  #textures;
  #program;
  #drawSmall;

  /** @param {WebGL2RenderingContext} gl */
  constructor(gl) {
    this.#gl = gl;
    this.#program = link(gl, DIFFERENCE);
    gl.uniform1i(gl.getUniformLocation(this.#program, "before"), BEFORE_UNIT);
    this.#drawSmall = drawInto(gl);
    this.#textures = [0, 1].map(() => {
      const texture = createTexture(gl, gl.TEXTURE_2D, FRAME_UNIT);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MAG_FILTER, gl.LINEAR); // for what is shown plain
      for (const wrap of [gl.TEXTURE_WRAP_S, gl.TEXTURE_WRAP_T])
        gl.texParameteri(gl.TEXTURE_2D, wrap, gl.CLAMP_TO_EDGE);
      gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA8, 1, 1, 0, gl.RGBA, gl.UNSIGNED_BYTE, new Uint8Array(4));
      return texture;
    });
  }

  upload() {
    const gl = this.#gl;
    const [before, frame] = (this.#textures = this.#textures.toReversed());
    gl.activeTexture(gl.TEXTURE0 + BEFORE_UNIT);
    gl.bindTexture(gl.TEXTURE_2D, before);
    gl.activeTexture(gl.TEXTURE0 + FRAME_UNIT);
    gl.bindTexture(gl.TEXTURE_2D, frame);
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA8, gl.RGBA, gl.UNSIGNED_BYTE, video);
  }

  /** Exactly, tile by tile. @param {{columns: number, rows: number}} tiles @returns {Promise<(at: number) => number>} */
  async compare({ columns, rows }) {
    const gl = this.#gl;
    const framebuffer = this.#drawSmall(this.#program, columns, rows);
    await finished(gl); // or reading would block the page
    const flags = new Uint8Array(4 * columns * rows);
    gl.bindFramebuffer(gl.FRAMEBUFFER, framebuffer);
    gl.readPixels(0, 0, columns, rows, gl.RGBA, gl.UNSIGNED_BYTE, flags);
    return (at) => flags[4 * at];
  }
}
