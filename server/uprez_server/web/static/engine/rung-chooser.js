// Choose each segment's rung, and take a choice back when its download shows it to be wrong.

import { nowS, timeline, video } from "../page.js";
import { chooseRung, isLongSegment, liveShare, shouldAbandon, startsQuickly } from "./abr.js";
import { isCached } from "./download.js";
import { addLinkSample, linkSample, throughput } from "./link.js";

/**
 * @typedef {import("./master.js").Rung} Rung
 * @typedef {import("./playlist.js").Listed} Listed
 * @typedef {import("./segment-loader.js").Transfer} Transfer
 */

/** A download that is under way tells of the link once it has taken so long. */
const LEAST_PARTIAL_SAMPLE_S = 1;

export class RungChooser {
  /** @type {Rung | undefined} The viewer's choice. */
  fixed;
  /** How many rungs, from the lowest, the next choice may have. */
  #allowed = Infinity;
  /** Whether a long segment was chosen before the link had been measured. */
  #isGuess = false;
  #playlists;

  /** @param {Rung[]} rungs @param {import("./playlists.js").Playlists} playlists */
  constructor(rungs, playlists) {
    this.rungs = rungs;
    this.#playlists = playlists;
  }

  /** @param {Listed} listed In any rung. @param {Rung | undefined} current @param {number} timeS The playhead. */
  async choose(listed, current, timeS) {
    const rungs = this.rungs.slice(0, this.#allowed);
    this.#allowed = Infinity;
    if (this.fixed) return this.fixed;
    if (!current) return this.#first(rungs, listed, timeS);
    const pieceS = listed.parts[0]?.durationS ?? listed.endS - listed.startS;
    const aheadS = Math.max(0, listed.startS - timeS) / (video.playbackRate || 1);
    // At a live edge, the buffer is never more than a part or two.
    const bufferS = listed.parts.length ? Infinity : aheadS;
    const backlogS = aheadS < timeline.holdBackS ? timeline.endS + (nowS() - timeline.readS) - listed.startS : 0;
    const share = listed.parts.length ? liveShare(backlogS, pieceS) : 1;
    const linkBps = (share * throughput.bps) / (video.defaultPlaybackRate || 1);
    return chooseRung(rungs, { linkBps, bufferS, pieceS, current });
  }

  /**
   * Whether to drop a download: for a lower rung if it will be late, or for a higher one if its keyframe has shown a
   * fast link. That must happen before it plays, since a rung cannot change inside a segment.
   * @param {Transfer} transfer @param {number} timeS The playhead.
   */
  shouldDrop(transfer, timeS) {
    const { segment, url, bytes, requestedS } = transfer;
    const place = this.rungs.indexOf(segment.rung);
    if (this.fixed) return false;
    if (this.#isGuess && segment.fragments) {
      this.#isGuess = false;
      const sample = linkSample(url, bytes, requestedS);
      if (sample) addLinkSample(sample);
      const state = { linkBps: throughput.bps, segment, timeS };
      return this.#sustained(this.rungs).some((rung, at) => at > place && startsQuickly(rung, state));
    }
    const speed = video.playbackRate || 1;
    if (place < 1 || !transfer.isWholeSegment || !shouldAbandon(this.rungs[0], { ...transfer, timeS, speed }))
      return false;
    this.#allowed = place;
    return true;
  }

  /** @param {Transfer} transfer One that has ended, in whatever way. @param {boolean} isWhole */
  measure({ url, bytes, requestedS, elapsedS }, isWhole) {
    const sample = bytes && (isWhole || elapsedS > LEAST_PARTIAL_SAMPLE_S) && linkSample(url, bytes, requestedS);
    if (sample) addLinkSample(sample);
  }

  /** @param {Rung[]} rungs */
  #sustained(rungs) {
    const best = chooseRung(rungs, { linkBps: throughput.bps, bufferS: Infinity, pieceS: 0 });
    return rungs.slice(0, rungs.indexOf(best) + 1);
  }

  /**
   * With nothing buffered: the best that the link sustains, among those that would start soon.
   * @param {Rung[]} rungs @param {Listed} segment @param {number} timeS
   */
  async #first(rungs, segment, timeS) {
    const isInCache = async (/** @type {Rung} */ rung) => {
      const url = this.#playlists.segmentAt(rung, timeS)?.url;
      return !!url && isCached(url);
    };
    let chosen = rungs[0];
    for (const rung of this.#sustained(rungs).slice(1).toReversed()) {
      if (!startsQuickly(rung, { linkBps: throughput.bps, segment, timeS }) && !(await isInCache(rung))) continue;
      chosen = rung;
      break;
    }
    this.#isGuess = !throughput.isMeasured && isLongSegment(segment) && !(await isInCache(chosen));
    return chosen;
  }
}
