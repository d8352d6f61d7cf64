// Choose each segment's rung by the policy, and take a choice back when its download shows it to be wrong.

import { config, nowS, shownSide, timeline, video } from "../page.js";
import { isLongSegment, liveRung, liveShare } from "./abr.js";
import { isCached } from "./download.js";
import { addLinkSample, linkSample, recentDownloads, throughput } from "./link.js";
import { ceiling, chooseRung, fallbackRung, lookAhead } from "./policy.js";
import { savesData, wishes } from "./wishes.js";

/**
 * @typedef {import("./master.js").Rung} Rung
 * @typedef {import("./playlist.js").Listed} Listed
 * @typedef {import("./policy.js").PolicyState} PolicyState
 * @typedef {import("./segment-loader.js").Transfer} Transfer
 */

const HORIZON_SEGMENTS = 5;

export class RungChooser {
  /** @type {number | undefined} The rung that is to take a dropped download's place. */
  #instead;
  /** Whether a long segment was chosen before the link had been measured. */
  #isGuess = false;
  /** @type {PolicyState | undefined} That of the last choice. */
  #state;
  #stream;

  /** @param {import("./mse-stream.js").MseStream} stream */
  constructor(stream) {
    this.#stream = stream;
  }

  get rungs() {
    return this.#stream.rungs;
  }

  /** @param {Listed} listed @param {Rung} listing The rung that it is of. @param {Rung | undefined} current */
  async choose(listed, listing, current) {
    const state = (this.#state = this.#stateAt(listed, listing, current));
    const instead = this.rungs[this.#instead ?? NaN];
    this.#instead = undefined;
    this.#isGuess = false;
    const settled = this.#stream.fixed ?? instead;
    if (settled) return settled;
    if (!current) return this.#first(state, listed);
    return this.rungs[timeline.isLive ? this.#atEdge(state, listed) : chooseRung(state)];
  }

  /**
   * Whether to drop a download: for a lower rung if it will be late, or for a higher one if its keyframe has shown a
   * fast link. That must happen before it plays, since a rung cannot change inside a segment.
   * @param {Transfer} transfer
   */
  shouldDrop({ segment, url, bytes, leftBytes, requestedS, elapsedS, isWholeSegment }) {
    const place = this.rungs.indexOf(segment.rung);
    if (this.#stream.fixed || !this.#state || place < 0) return false;
    if (this.#isGuess && segment.fragments) {
      this.#isGuess = false;
      const sample = linkSample(url, bytes, requestedS);
      if (sample) addLinkSample(sample);
      const better = chooseRung({ ...this.#state, downloads: recentDownloads() });
      if (better > place) this.#instead = better;
    } else if (isWholeSegment) {
      const soFar = { bytes, durationS: elapsedS * video.defaultPlaybackRate };
      const bufferS = Math.max(0, segment.loadedS - this.#stream.playheadS);
      this.#instead = fallbackRung(this.#state, place, soFar, bytes + leftBytes, bufferS) ?? undefined;
    }
    return this.#instead !== undefined;
  }

  /** @param {Listed} listed @param {Rung} listing @param {Rung | undefined} current @returns {PolicyState} */
  #stateAt({ sequence, startS, endS }, listing, current) {
    const { playheadS, playlists, goalS } = this.#stream;
    const lastRung = current ? this.rungs.indexOf(current) : null;
    const durationsS = playlists.lengthsFrom(listing, startS).slice(0, HORIZON_SEGMENTS);
    // A show's hints are not numbered as its segments are.
    const rungs = this.rungs.map((rung) => (config.show ? { ...rung, hints: undefined } : rung));
    return {
      ...lookAhead(rungs, { index: sequence, durationsS, lastRung, isEnhanced: wishes.isEnhanced }),
      bufferS: current ? Math.max(0, startS - playheadS) : 0,
      passedS: Math.max(0, playheadS - startS),
      capacityS: goalS + endS - startS,
      remainingS: timeline.endS - startS,
      lastRung,
      downloads: recentDownloads(),
      shownSide: shownSide(),
      sourceSide: Math.min(config.width, config.height),
      saveData: savesData(),
    };
  }

  /** At a live edge there is no buffer to plan with. @param {PolicyState} state @param {Listed} listed */
  #atEdge(state, { parts, startS, endS }) {
    const pieceS = parts[0]?.durationS ?? endS - startS;
    const backlogS = state.bufferS < timeline.holdBackS ? timeline.endS + (nowS() - timeline.readS) - startS : 0;
    const linkBps = ((parts.length ? liveShare(backlogS, pieceS) : 1) * throughput.bps) / video.defaultPlaybackRate;
    const bufferS = parts.length ? Infinity : state.bufferS;
    return Math.min(
      ceiling(state),
      liveRung(state.ratesBps, { linkBps, bufferS, pieceS, current: state.lastRung ?? 0 }),
    );
  }

  /** With nothing buffered. A better rung that is in the cache starts at once. @param {PolicyState} state @param {Listed} listed */
  async #first(state, listed) {
    const quick = chooseRung(state);
    for (let place = ceiling(state); place >= quick; place--) {
      const rung = this.rungs[place];
      const url = this.#stream.playlists.segmentAt(rung, listed.startS)?.url;
      if (url && (place === quick || rung.bitrateBps < throughput.bps) && (await isCached(url))) return rung;
    }
    this.#isGuess = !throughput.isMeasured && isLongSegment(listed);
    return this.rungs[quick];
  }
}
