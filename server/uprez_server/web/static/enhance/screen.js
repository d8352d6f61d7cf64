// The canvas: put the video's frame, the enhanced picture, or part of each on it.

import { FRAME_UNIT, PICTURE_UNIT, STALE_UNIT, link } from "./network.js";
import { createTexture } from "./targets.js";

const COPY = `#version 300 es
precision highp float;
uniform sampler2D image, stale;
uniform vec2 size;
// In the canvas's pixels. If it is not 0, only stale tiles are drawn.
uniform float tile;
out vec4 target;
void main() {
  // A texture holds its top row first, and the canvas its bottom row.
  vec2 here = vec2(gl_FragCoord.x, size.y - gl_FragCoord.y);
  if (tile > 0.0 && texelFetch(stale, ivec2(here / tile), 0).r == 0.0) discard;
  target = vec4(texture(image, here / size).rgb, 1.0);
}`;

export class Screen {
  #gl;
  #program;
  #uniforms;

  /** @param {WebGL2RenderingContext} gl */
  constructor(gl) {
    this.#gl = gl;
    this.#program = link(gl, COPY);
    this.#uniforms = ["image", "size", "tile"].map((name) => gl.getUniformLocation(this.#program, name));
    gl.uniform1i(gl.getUniformLocation(this.#program, "stale"), STALE_UNIT);
    gl.pixelStorei(gl.UNPACK_ALIGNMENT, 1);
    createTexture(gl, gl.TEXTURE_2D, STALE_UNIT);
    this.#uploadStale({ columns: 1, rows: 1, marks: [undefined] });
  }

  /**
   * @param {number} width @param {number} height @param {number} plainShare From the left.
   * @param {import("./tiles.js").Tiles<unknown>} [tiles] @param {number} [tileSide] In the picture's pixels.
   */
  draw(width, height, plainShare, tiles, tileSide = 0) {
    const [gl, [image, size, tile]] = [this.#gl, this.#uniforms];
    gl.bindFramebuffer(gl.FRAMEBUFFER, null);
    if (gl.canvas.width !== width || gl.canvas.height !== height) Object.assign(gl.canvas, { width, height });
    const [columns, rows] = [gl.drawingBufferWidth, gl.drawingBufferHeight];
    const split = Math.round(columns * plainShare);
    const isAnyStale = tiles?.marks.includes(undefined);
    if (tiles && isAnyStale) this.#uploadStale(tiles);
    gl.useProgram(this.#program);
    gl.uniform2f(size, columns, rows);
    gl.viewport(0, 0, columns, rows);
    for (const [unit, left, right, side] of [
      [FRAME_UNIT, 0, split, 0],
      [PICTURE_UNIT, split, columns, 0],
      [FRAME_UNIT, split, isAnyStale ? columns : split, (tileSide * columns) / width],
    ]) {
      if (left === right) continue;
      gl.uniform1i(image, unit);
      gl.uniform1f(tile, side);
      gl.scissor(left, 0, right - left, rows);
      gl.drawArrays(gl.TRIANGLES, 0, 3);
    }
  }

  /** @param {{columns: number, rows: number, marks: unknown[]}} tiles */
  #uploadStale({ columns, rows, marks }) {
    const [gl, flags] = [this.#gl, Uint8Array.from(marks, (mark) => (mark ? 0 : 255))];
    gl.activeTexture(gl.TEXTURE0 + STALE_UNIT);
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.R8, columns, rows, 0, gl.RED, gl.UNSIGNED_BYTE, flags);
  }
}
