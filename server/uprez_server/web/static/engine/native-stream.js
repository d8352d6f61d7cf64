// The browser's own HLS, where there is no Media Source.

import { LEAD_TICKS, config, fail, notify, sleep, toast, video } from "../page.js";
import { playhead } from "../playhead.js";
import { Damage } from "./damage.js";
import { UNREACHABLE, fetchText, patiently } from "./download.js";

/**
 * @typedef {import("./master.js").Rung} Rung
 * @typedef {import("./stream.js").Segment} Segment
 * @typedef {import("./stream.js").Stream} Stream
 */

const NATIVE_SEGMENT_S = 4;
const RELOAD_MS = 500;

/** @implements {Stream} */
export class NativeStream {
  name = "native";
  clockOffsetS = 0;
  /** @type {Segment | undefined} */
  #segment;
  /** @type {Rung | undefined} */
  #fixed;
  #damage = new Damage();

  /** @param {Rung[]} rungs */
  constructor(rungs) {
    this.rungs = rungs;
    video.addEventListener("error", () => void this.#recover());
    video.addEventListener("timeupdate", () => this.#damage.follow(video.currentTime));
    video.addEventListener("loadedmetadata", () => {
      const { timeS, isPending } = playhead;
      if (isPending) playhead.release(timeS && timeS < Infinity ? timeS : undefined);
    });
    this.#load();
  }

  onEvent() {}

  #load() {
    const { timeS } = playhead;
    video.src = this.#fixed?.url ?? config.master;
    playhead.hold(config.is_live ? Infinity : timeS);
  }

  /** The browser gives up for good in an outage, and does not always say that it was one. */
  async #recover() {
    const check = () => fetchText(config.master, { cache: "no-store" });
    try {
      await Promise.all([patiently(check, () => notify("link", UNREACHABLE)), sleep(RELOAD_MS)]);
      if (this.#damage.add({ startS: 0, endS: 0 }, false)) this.#load();
      else fail("This browser could not play the video. Reload the page to try again.");
    } catch (refusal) {
      fail(/** @type {import("./download.js").HttpError} */ (refusal).sentence);
    }
    notify("link", "");
  }

  /** @param {Rung | undefined} rung */
  fixRung(rung) {
    if (this.rungs[0].audio) return void toast("This browser chooses the quality by itself"); // a rung alone is silent
    this.#fixed = rung;
    this.#load();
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
