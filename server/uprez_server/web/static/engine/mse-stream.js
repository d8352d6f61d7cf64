// Load a title that uprez wrote, on demand or live. This is a tenth of hls.js, which a thin link cannot wait for.

import { Throughput, chooseRung, shouldAbandon } from "./abr.js";
import { HttpError, fetchBytes, isCached, linkSample } from "./download.js";
import { livePoint } from "../controls/live.js";
import { mimeType } from "./master.js";
import { MediaBuffer } from "./media-buffer.js";
import { recall, remember } from "../memory.js";
import { LEAD_FRAMES, config, fail, notify, nowS, sleep, timeline, video } from "../page.js";
import { Playlists, TIME_SLACK_S } from "./playlists.js";

/**
 * @typedef {import("./master.js").Rung} Rung
 * @typedef {import("./playlist.js").Listed} Listed
 * @typedef {import("./stream.js").Stream} Stream
 * @typedef {import("./stream.js").Segment & {appending: number, parts: number}} Loaded
 */

const MAX_BUFFER_S = 60;
const QUICK_START_S = 1.4;
const MAX_HOLD_S = 2;
const MAX_GAP_S = 0.5;
const POLL_MS = 250;
const RETRY_MS = 1000;
const REFUSED_RETRY_MS = 5000;
const PATIENT_TRIES = 8;
const MAX_DECODER_RESETS = 2;

/** @implements {Stream} */
export class MseStream {
  name = "uprez";
  clockOffsetS = 0;
  /** @type {Stream["onEvent"]} */
  onEvent = () => {};
  /** @type {Loaded[]} In order of arrival. */
  #loaded = [];
  /** @type {Map<string, ArrayBuffer>} */
  #inits = new Map();
  #buffer = new MediaBuffer();
  #link = new Throughput(Number(recall("link_bps")) || 0);
  #controller = new AbortController();
  /** @type {Rung | undefined} */
  #fixed;
  /** @type {number | undefined} Where to start, until the video element can be told. Infinity is the live point. */
  #startS;
  #failures = 0;
  #refusedUrl = "";
  #decoderResets = 0;
  #playlists;
  #reopen;

  /**
   * @param {string} url @param {Rung[]} rungs @param {number} startS
   * @param {() => Promise<Rung[]>} reopen Reads the title again, in case it has been replaced.
   */
  constructor(url, rungs, startS, reopen) {
    this.rungs = rungs;
    this.#startS = startS;
    this.#reopen = reopen;
    this.#playlists = new Playlists(config.playlists, url);
    video.addEventListener("seeking", () => this.#followSeek());
    video.addEventListener("waiting", () => this.#forgetEvicted());
    video.addEventListener("error", () => this.#resetDecoder());
    void this.#run();
  }

  get linkBps() {
    return this.#link.bps;
  }

  /** Playing on until the next segment avoids a stall; a paused viewer wants to see the change now. */
  fixRung(/** @type {Rung | undefined} */ rung) {
    this.#fixed = rung;
    const keptUntilS = video.paused ? -1 : video.currentTime + 1;
    if (rung) this.#loaded = this.#loaded.filter((each) => each.rung === rung || each.startS <= keptUntilS);
    this.#controller.abort();
  }

  /** @param {number} timeS */
  segmentAt(timeS) {
    return this.#loaded.findLast(({ startS, endS }) => startS <= timeS + TIME_SLACK_S && timeS + TIME_SLACK_S < endS);
  }

  get #playheadS() {
    return Math.max(this.#startS ?? video.currentTime, timeline.startS, LEAD_FRAMES / config.fps);
  }

  get #loadedUntilS() {
    let timeS = this.#playheadS;
    for (let each = this.segmentAt(timeS); each; each = this.segmentAt(timeS)) timeS = each.endS;
    return timeS;
  }

  /** A segment whose first parts have come, on the way from its keyframe to the playhead. */
  get #leadingIn() {
    const last = this.#loaded.at(-1);
    const isWanted = last && this.#playlists.segmentAt(last.rung, this.#playheadS)?.sequence === last.index;
    return isWanted ? last : undefined;
  }

  get #bufferS() {
    return (this.#loadedUntilS - this.#playheadS) / (video.playbackRate || 1);
  }

  async #run() {
    while (this.#decoderResets <= MAX_DECODER_RESETS) {
      const { signal } = (this.#controller = new AbortController());
      try {
        if (!(await this.#loadNext(signal))) await Promise.race([sleep(POLL_MS), aborted(signal)]);
        this.#skipGap();
      } catch (error) {
        if (!signal.aborted) await this.#recover(/** @type {Error} */ (error));
      }
    }
  }

  /** @param {AbortSignal} signal @returns {Promise<boolean>} Whether there may be more to do at once. */
  async #loadNext(signal) {
    const current = this.segmentAt(this.#loadedUntilS - 2 * TIME_SLACK_S) ?? this.#leadingIn;
    if (!timeline.isLive && this.#bufferS > MAX_BUFFER_S) return false;
    let rung = current?.rung ?? this.#fixed ?? this.rungs[0];
    let playlist = await this.#playlists.load(rung, this.#loadedUntilS, signal);
    if (this.#startS !== undefined && this.#startS >= timeline.endS) this.#startS = timeline.isLive ? livePoint() : 0;
    const timeS = this.#loadedUntilS;
    let listed = this.#playlists.segmentAt(rung, timeS);
    if (!listed) {
      if (playlist.hasEnded) await this.#buffer.end();
      if (playlist.isLive && timeS > playlist.endS + playlist.targetS) this.#restartAt(Infinity); // a new show
      return !playlist.hasEnded;
    }
    // A part that is not its segment's first cannot be decoded after another rung's.
    if (current?.index !== listed.sequence) {
      rung = this.#fixed ?? (current ? this.#nextRung(listed, current.rung) : await this.#firstRung(timeS));
      playlist = await this.#playlists.load(rung, timeS, signal);
      listed = this.#playlists.segmentAt(rung, timeS);
    }
    if (listed) await this.#loadPiece(rung, listed, current, signal);
    return !!listed || playlist.isLive;
  }

  /** @param {Listed} listed @param {Rung} current */
  #nextRung(listed, current) {
    const pieceS = listed.parts[0]?.durationS ?? listed.endS - listed.startS;
    const bufferS = listed.parts.length ? Infinity : this.#bufferS; // at the edge, it is never more than a part or two
    const linkBps = (this.#link.bps / (video.defaultPlaybackRate || 1)) * (listed.parts.length ? 0.9 : 1);
    return chooseRung(this.rungs, { linkBps, bufferS, pieceS, current });
  }

  /** With nothing buffered: the best that the link sustains, among those that would start soon. */
  async #firstRung(/** @type {number} */ timeS) {
    const linkBps = this.#link.bps;
    const best = chooseRung(this.rungs, { linkBps, bufferS: Infinity, pieceS: 0 });
    const lowest = this.#playlists.segmentAt(this.rungs[0], timeS);
    for (const rung of this.rungs.slice(1, this.rungs.indexOf(best) + 1).toReversed()) {
      const listed = this.#playlists.segmentAt(rung, timeS);
      const durationS = lowest ? lowest.endS - lowest.startS : Infinity;
      if ((rung.bitrateBps * durationS) / linkBps <= QUICK_START_S) return rung;
      if (listed?.url && (await isCached(listed.url))) return rung;
    }
    return this.rungs[0];
  }

  /** @param {Rung} rung @param {Listed} listed @param {Loaded | undefined} current @param {AbortSignal} signal */
  async #loadPiece(rung, listed, current, signal) {
    const begun = current?.index === listed.sequence && current.rung === rung ? current : undefined;
    const part = begun || !listed.url ? listed.parts[begun?.parts ?? 0] : undefined;
    const url = part?.url ?? listed.url;
    const [requestedS, bufferS] = [nowS(), this.#bufferS];
    const lowestBytes = (this.rungs[0].bitrateBps * (listed.endS - listed.startS)) / 8;
    const mayAbandon = !part && !this.#fixed && rung !== this.rungs[0];
    const [init, data] = await Promise.all([
      this.#inits.get(listed.initUrl) ?? fetchBytes(listed.initUrl, signal),
      fetchBytes(url, signal, (bytes, totalBytes) => {
        const elapsedS = nowS() - requestedS;
        if (!mayAbandon || !shouldAbandon({ bytes, totalBytes, elapsedS, bufferS: this.#bufferS, lowestBytes })) return;
        this.#link = new Throughput((8 * bytes) / elapsedS);
        this.onEvent("abandon", url);
        this.#controller.abort();
      }),
    ]);
    signal.throwIfAborted();
    this.#inits.set(listed.initUrl, init);
    const sample = linkSample(url, data.byteLength, nowS() - requestedS);
    if (sample) this.#link.add(sample.bytes, sample.durationS);
    if (sample) remember("link_bps", Math.round(this.#link.bps));

    const segment = (part && begun) || this.#begin(rung, listed, requestedS);
    segment.endS = part ? segment.endS + part.durationS : listed.endS;
    segment.parts++;
    if (segment.download) {
      segment.download.bytes += data.byteLength;
      segment.download.download_s += sample?.durationS ?? nowS() - requestedS;
      segment.download.buffer_s = this.#bufferS;
    }
    [this.#failures, this.#refusedUrl] = [0, ""];
    notify("");
    if (!bufferS && !timeline.isLive) this.#holdFor(this.#playlists.segmentAt(this.rungs[0], segment.endS));
    this.#append(segment, init, data);
  }

  /** @param {Rung} rung @param {Listed} listed @param {number} requestedS @returns {Loaded} */
  #begin(rung, { sequence, url, initUrl, startS, dateS, parts }, requestedS) {
    const uri = url || parts[0].url;
    const times = { requested_s: requestedS, download_s: 0, buffer_s: 0 };
    const download = { uri, init_uri: initUrl, bytes: 0, ...times, retries: this.#failures };
    const firstFrame = Math.round(startS * config.fps) - LEAD_FRAMES;
    const segment = {
      index: sequence,
      rung,
      startS,
      endS: startS,
      dateS,
      firstFrame,
      download,
      appending: 0,
      parts: 0,
    };
    this.#loaded.push(segment);
    return segment;
  }

  /** A short first segment must not start to play so soon that the next one is late. @param {Listed} [next] */
  #holdFor(next) {
    if (!next || !this.#link.bps) return;
    const downloadS = (1.3 * this.rungs[0].bitrateBps * (next.endS - next.startS)) / this.#link.bps;
    const untilS = nowS() + Math.min(MAX_HOLD_S, downloadS - this.#bufferS);
    void this.#buffer.enqueue(async () => {
      while (nowS() < untilS && !this.segmentAt(next.startS)) await sleep(20);
    });
  }

  /** @param {Loaded} segment @param {ArrayBuffer} init @param {ArrayBuffer} data */
  #append(segment, init, data) {
    const replacesStill = video.paused && video.readyState >= 2 && this.segmentAt(video.currentTime) === segment;
    segment.appending++;
    this.#buffer
      .append(mimeType(segment.rung), init, data)
      .then(() => {
        if (this.#startS === undefined && !replacesStill) return;
        const timeS = Math.max(this.#startS ?? video.currentTime, segment.startS);
        if (timeS < Infinity) [video.currentTime, this.#startS] = [timeS, undefined];
      })
      .catch((error) => this.onEvent("damage", error.name))
      .finally(() => segment.appending--);
  }

  #followSeek() {
    this.#forgetEvicted();
    if (!this.segmentAt(this.#playheadS) || this.#bufferS < TIME_SLACK_S) this.#controller.abort();
  }

  /** The browser may drop what it likes. */
  #forgetEvicted() {
    const ranges = Array.from({ length: video.buffered.length }, (_, at) => at);
    const isHeld = (/** @type {Loaded} */ { startS, endS }) => {
      const slackS = Math.min(MAX_GAP_S, (endS - startS) / 2);
      return ranges.some(
        (at) => video.buffered.start(at) <= startS + slackS && endS - slackS <= video.buffered.end(at),
      );
    };
    this.#loaded = this.#loaded.filter((each) => each.appending || isHeld(each));
  }

  #skipGap() {
    const { buffered, currentTime, paused, readyState } = video;
    if (paused || readyState >= video.HAVE_FUTURE_DATA) return;
    for (let at = 0; at < buffered.length; at++) {
      const gapS = buffered.start(at) - currentTime;
      const hasLeftWindow = currentTime < timeline.startS && buffered.end(at) > timeline.startS;
      if (gapS > TIME_SLACK_S && (gapS < MAX_GAP_S || hasLeftWindow)) video.currentTime = buffered.start(at) + 0.001;
    }
  }

  /** An outage may last for minutes, so it never stops trying. @param {Error} error */
  async #recover(error) {
    this.#failures++;
    this.onEvent("retry", error.message);
    const refusal = error instanceof HttpError && error.isFinal ? error : undefined;
    if (refusal && (!this.#refusedUrl || this.#failures % 4 === 0)) {
      const isFirst = !this.#refusedUrl;
      this.#refusedUrl = refusal.url;
      if ((await this.#takeUpReplacement()) && isFirst) return;
    }
    if (this.#bufferS < 1 && refusal) {
      notify(
        [401, 403].includes(refusal.status)
          ? `The server refuses the video (${refusal.status}). It may be gone, or your access may have expired. Reload the page.`
          : "This video could not be found any more. It has been removed, or the link to it has expired.",
      );
    } else if (this.#bufferS < 1 && this.#failures >= PATIENT_TRIES) {
      notify("The server cannot be reached. The video goes on when it can.");
    }
    await Promise.race([
      sleep(refusal && this.#failures > 8 ? REFUSED_RETRY_MS : RETRY_MS),
      aborted(this.#controller.signal),
    ]);
  }

  async #takeUpReplacement() {
    try {
      this.rungs = await this.#reopen();
    } catch {
      return false;
    }
    this.#playlists = new Playlists({}, "");
    this.#fixed = this.rungs.find(({ name }) => name === this.#fixed?.name);
    for (const each of this.#loaded) each.rung = this.rungs.find(({ url }) => url === each.rung.url) ?? each.rung;
    const gone = this.#loaded.filter(({ rung }) => !this.rungs.includes(rung));
    if (gone.length) this.#loaded = [];
    return true;
  }

  #resetDecoder() {
    this.onEvent("damage", video.error?.message ?? "");
    if (++this.#decoderResets <= MAX_DECODER_RESETS) this.#restartAt(this.#playheadS);
    else fail("This browser could not decode the video.");
  }

  /** @param {number} timeS */
  #restartAt(timeS) {
    const wasPlaying = !video.paused;
    [this.#startS, this.#loaded, this.#buffer] = [timeS, [], new MediaBuffer()];
    this.#controller.abort();
    if (wasPlaying) video.play().catch(() => {});
  }
}

/** @param {AbortSignal} signal */
function aborted(signal) {
  return new Promise((resolve) => signal.addEventListener("abort", resolve));
}
