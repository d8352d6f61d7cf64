// Keep an enhanced picture of the video's current frame, and run networks on the parts of it that need them.
//
// The browser composites the video on the same GPU, and a draw call cannot be taken back. So the work goes in slices
// that each take a few hundredths of a second, however slow the device is, and may be given up between two.

import { video } from "../page.js";
import { Frames, lumaTransform } from "./frames.js";
import { PICTURE_UNIT } from "./network.js";
import { Screen } from "./screen.js";
import { measureSpeed } from "./speed.js";
import { Targets, createTexture, finished } from "./targets.js";
import { ComparingPace, TILE, Tiles } from "./tiles.js";

/**
 * @typedef {import("./tiles.js").Rect} Rect
 * @typedef {import("./models.js").Treatment} Treatment
 * @typedef {{sliceMs: number, shouldStop: () => boolean | Promise<boolean>}} Pacing It is asked between slices.
 *
 * @typedef {object} Picture
 * @property {number} width The frame's.
 * @property {number} height
 * @property {number} scale
 * @property {WebGLTexture} [texture]
 * @property {Tiles<Treatment>} tiles
 * @property {number} margin The widest of the networks that have drawn in it.
 */

const MIN_SLICE_WORK = 1e6;
/** Bicubic alone looks so far. */
const LEAST_MARGIN = 2;
/** A piece is lost if its input changes before it is done, and a small one is mostly margin. */
const PIECE_MS = 200;
const LEAST_PIECE_TILES = 6;
/** What a draw call costs, whatever its size. */
const CALL_MS = 0.02;

export class Renderer {
  /** Multiply-adds in a millisecond, at the best that has been seen. */
  speed = 0;
  /** @type {Picture | undefined} */
  #picture;
  /** @type {{changes?: Targets, pieces?: Targets}} The two take turns on the GPU, so each has its own. */
  #targets = {};
  /** @type {{rect: Rect, isSpoilt: boolean} | undefined} */
  #piece;
  #pace = new ComparingPace();
  #gl;
  #frames;
  #screen;

  /** @param {WebGL2RenderingContext} gl */
  constructor(gl) {
    this.#gl = gl;
    this.#screen = new Screen(gl);
    this.#frames = new Frames(gl);
    gl.enable(gl.SCISSOR_TEST);
    gl.disable(gl.DITHER);
  }

  get tiles() {
    return this.#picture?.tiles;
  }

  async measure() {
    this.speed = Math.max(await measureSpeed(this.#gl), this.speed);
  }

  /**
   * Takes the video's current frame. Nothing may be drawn until it has returned.
   * @param {number} scale @param {"always" | "never" | "paced"} comparing
   * @returns {Promise<number>} The share of the picture that it has made stale.
   */
  async take(scale, comparing) {
    const { videoWidth: width, videoHeight: height } = video;
    const known = this.#picture;
    const isKept = known?.width === width && known.height === height && known.scale === scale;
    if (!isKept) this.#release();
    const picture = (this.#picture ??= { width, height, scale, tiles: new Tiles(width, height), margin: LEAST_MARGIN });
    const { tiles } = picture;
    const isCompared = isKept && (comparing === "paced" ? this.#pace.isDue() : comparing === "always");
    this.#frames.upload();
    tiles.invalidate(isCompared ? await this.#frames.compare(tiles) : undefined, picture.margin, performance.now());
    if (this.#piece && tiles.isAnyFresh(this.#piece.rect)) this.#piece.isSpoilt = true;
    const share = isCompared ? tiles.share((at) => tiles.fresh[at]) : 1;
    if (isCompared) this.#pace.report(share);
    return share;
  }

  /**
   * Draws what the last frame changed. The last slice may still be running when this returns.
   * @param {Treatment} treatment @param {number} hopelessMs It is not begun if it would take longer. @param {Pacing} pacing
   * @returns {Promise<number>} The milliseconds that the part which was left out would have taken.
   */
  async drawChanges(treatment, hopelessMs, pacing) {
    const targets = this.#targetsFor("changes", treatment);
    const callWork = CALL_MS * this.speed * treatment.network.passes.length;
    const rects = this.tiles?.cheapestCover((rect) => targets.workOf(rect) + callWork) ?? [];
    const work = rects.reduce((sum, rect) => sum + targets.workOf(rect), 0);
    if (work / this.speed > hopelessMs) return work / this.speed;
    const started = performance.now();
    const share = await this.#draw(targets, rects, treatment, pacing);
    return (performance.now() - started) * (1 / Math.max(share, 1e-3) - 1);
  }

  /** The next few tiles to draw. @param {import("../page.js").ModelEntry} model @param {(at: number) => unknown} isWanted */
  nextPiece({ macs }, isWanted) {
    const side = Math.max(LEAST_PIECE_TILES, Math.floor(Math.sqrt((PIECE_MS * this.speed) / macs) / TILE));
    const [rect] = this.tiles?.cover(isWanted, side) ?? [];
    return /** @type {Rect | undefined} */ (rect);
  }

  /** Other frames may be taken between its slices. @param {Rect} rect @param {Treatment} treatment @param {Pacing} pacing */
  async drawPiece(rect, treatment, { sliceMs, shouldStop }) {
    const piece = (this.#piece = { rect, isSpoilt: false });
    const pacing = { sliceMs, shouldStop: async () => (await shouldStop()) || piece.isSpoilt };
    await this.#draw(this.#targetsFor("pieces", treatment), [rect], treatment, pacing);
    this.#piece = undefined;
  }

  /** Puts the picture on the canvas, and the frame where that is stale. @param {number} plainShare From the left. */
  present(plainShare) {
    if (!this.#picture) return;
    const { width, height, scale, tiles } = this.#picture;
    if (plainShare === 1 || !tiles.marks.some(Boolean)) this.#screen.draw(width, height, 1);
    else this.#screen.draw(width * scale, height * scale, plainShare, tiles, TILE * scale);
  }

  finish() {
    return finished(this.#gl);
  }

  /**
   * @param {Targets} targets @param {Rect[]} rects @param {Treatment} treatment @param {Pacing} pacing
   * @returns {Promise<number>} The share of the work that was done.
   */
  async #draw(targets, rects, treatment, { sliceMs, shouldStop }) {
    const [gl, toLuma, { network, strength }] = [this.#gl, lumaTransform(), treatment];
    const total = rects.reduce((sum, rect) => sum + targets.workOf(rect), 0);
    let [done, inSlice, started] = [0, 0, performance.now()];
    for (const rect of rects) {
      for (const [index, pass] of network.passes.entries()) {
        const [left, top, columns, rows] = targets.regionOf(pass, rect);
        for (let row = 0; row < rows;) {
          const sliceWork = Math.max(MIN_SLICE_WORK, sliceMs * this.speed);
          if (inSlice >= sliceWork) {
            await finished(gl);
            this.speed = Math.max(this.speed, inSlice / Math.max(1, performance.now() - started));
            if ((await shouldStop()) || gl.isContextLost()) return done / total;
            [inSlice, started] = [0, performance.now()];
          }
          // A GPU shades two rows at a time.
          const count = Math.min(rows - row, 2 * Math.ceil((sliceWork - inSlice) / (columns * pass.work) / 2));
          targets.bind(index, toLuma, strength);
          gl.scissor(left, top + row, columns, count);
          gl.drawArrays(gl.TRIANGLES, 0, 3);
          row += count;
          inSlice += count * columns * pass.work;
          done += count * columns * pass.work;
        }
      }
      this.tiles?.mark(rect, treatment);
    }
    return 1;
  }

  /** @param {"changes" | "pieces"} use @param {Treatment} treatment */
  #targetsFor(use, { network }) {
    const [gl, picture, known] = [this.#gl, /** @type {Picture} */ (this.#picture), this.#targets[use]];
    if (known?.network === network) return known;
    known?.release();
    this.#targets[use] = undefined;
    if (!picture.texture) {
      picture.texture = createTexture(gl, gl.TEXTURE_2D, PICTURE_UNIT);
      gl.texStorage2D(gl.TEXTURE_2D, 1, gl.RGBA8, picture.width * picture.scale, picture.height * picture.scale);
    }
    picture.margin = Math.max(picture.margin, network.margin);
    return (this.#targets[use] = new Targets(gl, network, picture.width, picture.height, picture.texture));
  }

  #release() {
    for (const targets of Object.values(this.#targets)) targets?.release();
    this.#gl.deleteTexture(this.#picture?.texture ?? null);
    if (this.#piece) this.#piece.isSpoilt = true;
    this.#targets = {};
    this.#picture = undefined;
  }
}
