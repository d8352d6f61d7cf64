// What has been loaded of the video, or of its separate audio: one run of segments, of which the last may be partial.
//
// A browser bridges a hole of up to two frames, which may be many seconds. And when frames that it is about to decode
// are replaced, it freezes until the next keyframe. With one run there are no holes, and nothing is ever overwritten.

import { video } from "../page.js";
import { mimeType } from "./master.js";
import { sampleTimes } from "./mp4.js";
import { TIME_SLACK_S } from "./playlists.js";

/**
 * @typedef {import("./mp4.js").Bytes} Bytes
 *
 * @typedef {object} Progress
 * @property {number} loadedS Where the fragments that have come end.
 * @property {number} fragments
 * @property {number[]} framesS
 * @property {import("./stream.js").Download} download
 *
 * @typedef {import("./stream.js").Segment & Progress} Loaded
 */

export const MAX_GAP_S = 0.5;
const BACK_BUFFER_S = 120;
const CRAMPED_BACK_BUFFER_S = 12;
/** A decoder may take so many frames beyond the one on screen, and show nothing until it has them. */
const READ_AHEAD_FRAMES = 16;
const READ_AHEAD_S = 1;

export class Track {
  /** @type {Loaded[]} */
  segments = [];
  /** Whether the run reaches the title's end. */
  hasEnd = false;
  /** @type {Loaded | undefined} The one of which the browser is taking in a fragment, or has failed to. */
  appending;
  /** @type {Loaded[]} The run before this one, which plays on until its removal has its turn. */
  #outgoing = [];
  #buffer;
  #place;

  /** @param {import("./media-buffer.js").MediaBuffer} buffer @param {number} place */
  constructor(buffer, place) {
    this.#buffer = buffer;
    this.#place = place;
  }

  get last() {
    return this.segments.at(-1);
  }

  /** From where it can play. */
  get startS() {
    return this.segments[0]?.fragments ? this.segments[0].startS : Infinity;
  }

  /** How far it can play. */
  get loadedS() {
    return this.hasEnd ? Infinity : this.segments[0]?.fragments ? (this.last?.loadedS ?? 0) : 0;
  }

  /** @param {number} timeS */
  segmentAt(timeS) {
    const holds = (/** @type {Loaded} */ { startS, loadedS }) => {
      return startS <= timeS + TIME_SLACK_S && timeS + TIME_SLACK_S < loadedS;
    };
    return this.#outgoing.find(holds) ?? this.segments.find(holds);
  }

  /** Whether the browser has dropped what should play next, as it may. @param {number} timeS */
  hasLost(timeS) {
    const nextS = Math.min(timeS + MAX_GAP_S, (this.last?.loadedS ?? 0) - MAX_GAP_S);
    const isHeld = this.#buffer.ranges(this.#place).some(([startS, endS]) => startS <= nextS && nextS <= endS);
    return this.#buffer.isIdle && nextS > timeS && !isHeld;
  }

  /** Whether the decoder may already want frames from beyond a time. @param {number} playheadS @param {number} timeS */
  decoderReaches(playheadS, timeS) {
    const framesS = this.segments.flatMap((each) => (each.endS > playheadS ? each.framesS : []));
    const count = framesS.filter((atS) => playheadS < atS && atS < timeS).length;
    return timeS < playheadS + READ_AHEAD_S || (framesS.length > 0 && count < READ_AHEAD_FRAMES);
  }

  /** Whether a segment can be taken away without the decoder's noticing. @param {Loaded} segment */
  canCutAt(segment) {
    return !segment.fragments || !this.decoderReaches(video.currentTime, segment.startS);
  }

  /** Takes away a segment and those after it; or, with none, all. @param {Loaded} [segment] */
  cutAt(segment) {
    const cut = this.segments.splice(segment ? this.segments.indexOf(segment) : 0);
    this.hasEnd = false;
    if (!cut[0]?.fragments) return;
    const fromS = this.last ? cut[0].startS - TIME_SLACK_S : 0;
    if (!this.#outgoing.length) this.#outgoing = cut;
    this.#buffer.enqueue(() => {
      this.#outgoing = [];
      return this.#buffer.remove(this.#place, fromS, Infinity);
    });
  }

  /** @param {Loaded} segment The last. @param {Bytes} init @param {Bytes} fragment */
  add(segment, init, fragment) {
    const { startsS, durationS } = sampleTimes(init, fragment);
    if (segment.rung.width) segment.framesS = [...segment.framesS, ...startsS].sort((first, second) => first - second);
    segment.loadedS = Math.min(segment.endS, segment.loadedS + durationS);
    segment.download.bytes += fragment.length;
    if (!segment.fragments++) this.#buffer.enqueue(() => this.#trim(BACK_BUFFER_S));
    const append = () => this.#buffer.append(this.#place, mimeType(segment.rung), init, fragment);
    this.#buffer.enqueue(async () => {
      if (!this.segments.includes(segment)) return;
      this.appending = segment;
      await append().catch(async (error) => {
        if (error.name !== "QuotaExceededError") throw error;
        await this.#trim(CRAMPED_BACK_BUFFER_S);
        await append();
      });
      this.appending = undefined;
    });
  }

  /** By whole segments, since a removal reaches to the next keyframe. @param {number} keptS */
  async #trim(keptS) {
    const count = this.segments.findLastIndex(({ startS }) => startS < video.currentTime - keptS);
    if (count < 1) return;
    this.segments.splice(0, count);
    await this.#buffer.remove(this.#place, 0, this.segments[0].startS - TIME_SLACK_S);
  }
}
