// Run a network on the video's current frame.
//
// The browser composites the video on the same GPU, and a draw call cannot be taken back. So the work goes in slices
// that each take a few hundredths of a second, however slow the device is, and may be given up between two.

import { config, sleep, video } from "../page.js";
import { Screen } from "./screen.js";
import { Targets, createTexture } from "./targets.js";

/** @typedef {import("./network.js").Network} Network */

const SLICE_MS = 40;
const FIRST_SLICE_WORK = 10e6;
const MIN_SLICE_WORK = 1e6;
const MAX_SLICE_GROWTH = 4;
const LUMA_WEIGHTS = { bt601: [0.299, 0.587, 0.114], bt709: [0.2126, 0.7152, 0.0722] };

/** What turns the RGB that the browser gives back into the coded luma: three weights and an offset. */
function lumaTransform() {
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

export class Renderer {
  #sliceWork = FIRST_SLICE_WORK;
  #gl;
  #screen;
  /** @type {Targets | undefined} */
  #targets;

  /** @param {WebGL2RenderingContext} gl */
  constructor(gl) {
    this.#gl = gl;
    this.#screen = new Screen(gl);
    createTexture(gl, gl.TEXTURE_2D);
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MAG_FILTER, gl.LINEAR); // for the split view's plain side
    for (const wrap of [gl.TEXTURE_WRAP_S, gl.TEXTURE_WRAP_T]) gl.texParameteri(gl.TEXTURE_2D, wrap, gl.CLAMP_TO_EDGE);
    gl.enable(gl.SCISSOR_TEST);
    gl.disable(gl.DITHER);
  }

  /**
   * Draws out of sight. The last slice may still be running when this returns.
   * @param {Network} network
   * @param {number} strength The weight of what it adds.
   * @param {() => boolean} shouldStop Asked between slices.
   * @returns {Promise<number>} The share of the work that was done: 1 unless it was stopped.
   */
  async render(network, strength, shouldStop) {
    const [gl, toLuma] = [this.#gl, lumaTransform()];
    this.#upload();
    const targets = this.#targetsFor(network, video.videoWidth, video.videoHeight);
    const sizes = network.passes.map((pass) => network.sizeOf(pass, targets.width, targets.height));
    const total = network.passes.reduce((sum, { work }, index) => sum + work * sizes[index][0] * sizes[index][1], 0);
    let [done, inSlice] = [0, 0];
    for (const [index, [columns, rows]] of sizes.entries()) {
      const rowWork = columns * network.passes[index].work;
      for (let row = 0; row < rows;) {
        if (inSlice >= this.#sliceWork) {
          await this.#endSlice(inSlice);
          if (shouldStop() || gl.isContextLost()) return done / total;
          inSlice = 0;
        }
        // A GPU shades two rows at a time.
        const count = Math.min(rows - row, 2 * Math.ceil((this.#sliceWork - inSlice) / rowWork / 2));
        targets.bind(index, toLuma, strength);
        gl.scissor(0, row, columns, count);
        gl.drawArrays(gl.TRIANGLES, 0, 3);
        row += count;
        inSlice += count * rowWork;
        done += count * rowWork;
      }
    }
    return 1;
  }

  /** Puts the last picture on the canvas. @param {number} plainShare How much of it, from the left, is not enhanced. */
  present(plainShare) {
    if (!this.#targets) return;
    const { network, width, height } = this.#targets;
    this.#screen.draw(width * network.scale, height * network.scale, plainShare);
  }

  /** Puts the video's current frame on the canvas as it is. */
  presentPlain() {
    this.#upload();
    this.#screen.draw(video.videoWidth, video.videoHeight, 1);
  }

  #upload() {
    const gl = this.#gl;
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA8, gl.RGBA, gl.UNSIGNED_BYTE, video);
  }

  /** Waits, without blocking the page, until the GPU has done all that it was given. */
  async finish() {
    const gl = this.#gl;
    const fence = gl.fenceSync(gl.SYNC_GPU_COMMANDS_COMPLETE, 0);
    gl.flush();
    if (!fence) return;
    while (gl.getSyncParameter(fence, gl.SYNC_STATUS) === gl.UNSIGNALED) await sleep(1);
    gl.deleteSync(fence);
  }

  /** @param {number} work */
  async #endSlice(work) {
    const started = performance.now();
    await this.finish();
    const growth = Math.min(MAX_SLICE_GROWTH, SLICE_MS / (performance.now() - started));
    this.#sliceWork = Math.max(MIN_SLICE_WORK, work * growth);
  }

  /** @param {Network} network @param {number} width @param {number} height */
  #targetsFor(network, width, height) {
    const known = this.#targets;
    if (known?.network === network && known.width === width && known.height === height) return known;
    known?.release();
    this.#targets = undefined;
    return (this.#targets = new Targets(this.#gl, network, width, height));
  }
}
