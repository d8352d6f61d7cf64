// Firefox tells a page of frames only about 24 times a second, so there a small gap is not lateness.

const CAPPED_RANGE_HZ = [21.5, 27];
const LEAST_CALLS = 12;
const KEPT_CALLS = 48;
/** A pause or a stall, after which the count starts again. */
const BREAK_MS = 500;

/** It reads no clock, so it can be tested without one. */
export class Cadence {
  /** @type {number[]} */
  #callsMs = [];
  /** After a long frame, the pace of the calls is the video's own, and tells nothing of the browser's. */
  #wasLong = false;

  /**
   * To be called for each frame that the page is told of.
   * @param {number} nowMs @param {number} unseen Frames that went by since the last.
   * @param {number} fps Ticks a second, as played. @param {number} ticks How long the frame lasts.
   */
  isLate(nowMs, unseen, fps, ticks = 1) {
    const isBreak = this.#wasLong || nowMs - (this.#callsMs.at(-1) ?? nowMs) > BREAK_MS;
    this.#wasLong = ticks > 1 && fps / ticks < CAPPED_RANGE_HZ[0];
    const calls = (this.#callsMs = [...(isBreak ? [] : this.#callsMs.slice(-KEPT_CALLS)), nowMs]);
    const hz = (1000 * (calls.length - 1)) / (nowMs - calls[0]);
    const mayBeCapped = calls.length < LEAST_CALLS || (hz > CAPPED_RANGE_HZ[0] && hz < CAPPED_RANGE_HZ[1]);
    return unseen > (mayBeCapped && fps > CAPPED_RANGE_HZ[0] ? Math.ceil(fps / CAPPED_RANGE_HZ[0]) - 1 : 0);
  }
}
