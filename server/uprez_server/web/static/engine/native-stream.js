// The browser's own HLS, where there is no Media Source.

import { LEAD_TICKS, config, fail, toast, video } from "../page.js";

/**
 * @typedef {import("./master.js").Rung} Rung
 * @typedef {import("./stream.js").Segment} Segment
 * @typedef {import("./stream.js").Stream} Stream
 */

const NATIVE_SEGMENT_S = 4;

/** @implements {Stream} */
export class NativeStream {
  name = "native";
  clockOffsetS = 0;
  /** @type {Segment | undefined} */
  #segment;
  /** @type {Rung | undefined} */
  #fixed;

  /** @param {Rung[]} rungs @param {number} startS */
  constructor(rungs, startS) {
    this.rungs = rungs;
    video.addEventListener("error", () => fail("This browser could not play the video. Reload the page to try again."));
    this.#load(config.master, startS);
  }

  onEvent() {}

  /** @param {string} url @param {number} startS */
  #load(url, startS) {
    video.src = url;
    if (startS && startS < Infinity)
      video.addEventListener("loadedmetadata", () => (video.currentTime = startS), { once: true });
  }

  /** @param {Rung | undefined} rung */
  fixRung(rung) {
    if (this.rungs[0].audio) return void toast("This browser chooses the quality by itself"); // a rung alone is silent
    const wasPlaying = !video.paused;
    this.#fixed = rung;
    this.#load(rung?.url ?? config.master, video.currentTime);
    if (wasPlaying) video.play().catch(() => {});
  }

  /** The browser keeps its segments to itself, so time is cut evenly and the rung is told by the frame's size. */
  segmentAt(/** @type {number} */ timeS) {
    const index = Math.floor(timeS / NATIVE_SEGMENT_S);
    const startS = index * NATIVE_SEGMENT_S;
    const rung = this.#fixed ?? this.rungs.find(({ height }) => height === video.videoHeight) ?? this.rungs[0];
    if (this.#segment?.index !== index || this.#segment.rung !== rung) {
      this.#segment = {
        index,
        rung,
        startS,
        endS: startS + NATIVE_SEGMENT_S,
        firstTick: Math.round(startS * rung.fps) - LEAD_TICKS,
      };
    }
    return this.#segment;
  }
}
