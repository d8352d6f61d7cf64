// Other people's HLS, which hls.js loads, set up for a thin link that comes and goes.

import { LEAD_TICKS, fail, leadS, notify, setText, video } from "../page.js";
import { playhead } from "../playhead.js";
import { bufferedUntil } from "../time.js";
import { Damage } from "./damage.js";
import { HttpError, UNREACHABLE } from "./download.js";

/**
 * @typedef {import("./master.js").Rung} Rung
 * @typedef {import("./stream.js").Segment} Segment
 * @typedef {import("./stream.js").Stream} Stream
 */

const END_S = 0.1;
const RETRY_MS = 2000;
const SETTINGS = {
  autoStartLoad: false,
  // The lowest rung starts soonest, and its first segment measures the link.
  startLevel: 0,
  testBandwidth: false,
  abrEwmaDefaultEstimate: 200_000,
  backBufferLength: 120,
  // Left alone, it would fetch ten minutes of so small a stream, at whatever rung the start allowed.
  maxMaxBufferLength: 60,
  // A title's first frame comes two ticks after zero, which must not pass for a missing segment.
  maxBufferHole: 0.1 + leadS(),
  // A worker would be one more download, and fragmented MP4 needs no remuxing.
  enableWorker: false,
  // The page loads and draws subtitles itself.
  subtitleStreamController: undefined,
  subtitleTrackController: undefined,
  timelineController: undefined,
};

/** @param {Segment[]} segments @param {number} timeS */
function latestAt(segments, timeS) {
  const ROUNDING_S = 0.002;
  return segments.findLast(({ startS, endS }) => startS <= timeS + ROUNDING_S && timeS + ROUNDING_S < endS);
}

/** @implements {Stream} */
export class HlsJsStream {
  name = "hls.js";
  clockOffsetS = 0;
  ownSeekS = NaN;
  /** @type {Stream["onEvent"]} */
  onEvent = () => {};
  /** @type {Segment[]} In order of arrival. */
  #segments = [];
  /** @type {Segment[]} Of a separate audio rendition. */
  #audio = [];
  /** Whether the last seek was to a time that had not come. */
  #isAstray = false;
  #damage = new Damage();
  #hls;

  /** @param {typeof import("hls.js").default} Hls @param {string} url @param {Rung[]} rungs */
  constructor(Hls, url, rungs) {
    this.rungs = rungs;
    if (rungs[0].audio && !Hls.DefaultConfig.audioStreamController) {
      setText("warning", "There is no sound, since the server has the light build of hls.js.");
    }
    const hls = (this.#hls = new Hls(SETTINGS));
    let startS = 0;
    hls.on(Hls.Events.MANIFEST_PARSED, () => {
      for (let level = hls.levels.length - 1; level >= 0; level--) {
        if (!this.#rungOf(level)) hls.removeLevel(level);
      }
      startS = playhead.timeS;
      hls.startLoad(startS && startS < Infinity ? startS : -1);
    });
    video.addEventListener("loadedmetadata", () => {
      if (playhead.isPending) playhead.release(playhead.timeS === startS ? undefined : playhead.timeS);
    });
    video.addEventListener("timeupdate", () => this.#damage.follow(video.currentTime));
    for (const type of ["seeked", "playing"]) video.addEventListener(type, () => notify("link", ""));
    hls.on(Hls.Events.FRAG_LOADED, () => notify("link", ""));
    hls.on(Hls.Events.INIT_PTS_FOUND, (_, { initPTS, timescale }) => (this.clockOffsetS = initPTS / timescale));
    hls.on(Hls.Events.FRAG_PARSED, (_, { frag }) => this.#add(frag));
    hls.on(Hls.Events.FRAG_LOAD_EMERGENCY_ABORTED, (_, { frag }) => this.onEvent("abandon", frag.url));
    hls.on(Hls.Events.ERROR, (_, error) => this.#recover(error, error.type === Hls.ErrorTypes.NETWORK_ERROR));
    hls.on(Hls.Events.FRAG_BUFFERED, () => this.#realign());
    video.addEventListener("seeking", () => this.#followSeek());
    hls.attachMedia(video);
    hls.loadSource(url);
  }

  /** @param {Rung | undefined} rung */
  fixRung(rung) {
    const level = this.#hls.levels.findIndex(({ uri }) => uri === rung?.url);
    // Playing on until the next segment avoids a stall; a paused viewer wants to see the change now.
    this.#hls[video.paused && rung ? "currentLevel" : "nextLevel"] = level;
  }

  /** @param {number} timeS */
  segmentAt(timeS) {
    return latestAt(this.#segments, timeS);
  }

  /** @param {number} timeS */
  audioAt(timeS) {
    return latestAt(this.#audio, timeS)?.download;
  }

  /** With separate audio, hls.js never finishes a seek to an end that it has not loaded. */
  #followSeek() {
    this.#isAstray = bufferedUntil(video, 0) === video.currentTime;
    if (this.#isAstray && video.currentTime > video.duration - END_S)
      video.currentTime = this.ownSeekS = video.duration - 1.5 * END_S;
  }

  /** Chromium takes a keyframe up to two frames after a seek's time for its own, and those may be long frames. */
  #realign() {
    if (!this.#isAstray || bufferedUntil(video, 0) === video.currentTime) return;
    this.#isAstray = false;
    video.currentTime = this.ownSeekS = video.currentTime;
  }

  /** @param {number} level */
  #rungOf(level) {
    return this.rungs.find(({ url }) => url === this.#hls.levels[level]?.uri);
  }

  /** @param {import("hls.js").Fragment} fragment */
  #add(fragment) {
    const isRendition = fragment.type === "audio";
    const rung = isRendition ? this.rungs[0].audio : this.#rungOf(fragment.level);
    const streams = fragment.elementaryStreams;
    const times = streams.audiovideo ?? streams.video ?? streams.audio;
    if (!rung || !times || typeof fragment.sn !== "number") return;
    const { loading, loaded, retry } = fragment.stats;
    const download = {
      uri: fragment.url,
      init_uri: fragment.initSegment?.url ?? null,
      bytes: loaded,
      requested_s: loading.start / 1000,
      download_s: (loading.end - loading.start) / 1000,
      buffer_s: Math.max(bufferedUntil(video), times.endPTS) - video.currentTime,
      retries: retry,
    };
    const firstTick = Math.round((times.startPTS + this.clockOffsetS) * rung.fps) - LEAD_TICKS;
    const segment = { index: fragment.sn, rung, startS: times.startPTS, endS: times.endPTS, firstTick, download };
    (isRendition ? this.#audio : this.#segments).push(segment);
  }

  /** hls.js gives up after a few tries, but an outage may last for minutes. */
  #recover(/** @type {import("hls.js").ErrorData} */ error, /** @type {boolean} */ isNetwork) {
    if (isNetwork && error.details !== "aborted") this.onEvent("retry", error.details);
    if (!error.fatal) return;
    const status = error.response?.code ?? 0;
    if ([401, 403, 404, 410].includes(status)) {
      const answer = error.networkDetails instanceof XMLHttpRequest ? error.networkDetails : undefined;
      fail(new HttpError(status, answer?.getResponseHeader("Uprez-Reason")).sentence);
    } else if (isNetwork) {
      if (video.readyState < video.HAVE_FUTURE_DATA) notify("link", UNREACHABLE);
      const { url, levels } = this.#hls;
      setTimeout(() => (levels.length || !url ? this.#hls.startLoad(-1, true) : this.#hls.loadSource(url)), RETRY_MS);
    } else if (this.#damage.add({ startS: 0, endS: 0 }, false)) {
      this.onEvent("damage", error.details);
      this.#hls.recoverMediaError();
    } else {
      fail(`This browser could not decode the video (${error.details}).`);
    }
  }
}
