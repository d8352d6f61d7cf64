// Extend one track's run, a download at a time. Each fragment is passed on as soon as it has come.

import { config, leadS, nowS, sleep, timeline } from "../page.js";
import { fetchBytes, fetchChunks } from "./download.js";
import { noteDownload } from "./link.js";
import { FragmentSplitter } from "./mp4.js";
import { TIME_SLACK_S } from "./playlists.js";
import { Recovery } from "./recovery.js";
import { MAX_GAP_S } from "./track.js";

/**
 * @typedef {import("./master.js").Rung} Rung
 * @typedef {import("./playlist.js").Listed} Listed
 * @typedef {import("./track.js").Loaded} Loaded
 * @typedef {import("./mse-stream.js").MseStream} MseStream
 *
 * @typedef {object} Transfer One request.
 * @property {Loaded} segment
 * @property {string} url
 * @property {boolean} isWholeSegment
 * @property {number} requestedS
 * @property {number} elapsedS
 * @property {number} bytes
 * @property {number} leftBytes
 */

export const POLL_MS = 250;
/** While nothing of a show is fetched, its playlist is still read so often, to tell where its edge is. */
const IDLE_RELOAD_S = 10;

export class SegmentLoader {
  /** @type {"waiting" | "loading" | "retrying" | "stopped"} */
  state = "waiting";
  /** @type {Transfer | undefined} The one under way. */
  transfer;
  receivedBytes = 0;
  /** @type {Map<string, import("./mp4.js").Bytes>} */
  #inits = new Map();
  #controller = new AbortController();
  #stream;
  #recovery;
  #isOfRungs;

  /**
   * @param {MseStream} stream @param {import("./track.js").Track} track
   * @param {boolean} isOfRungs Or else it loads the rungs' audio rendition.
   */
  constructor(stream, track, isOfRungs) {
    this.track = track;
    this.#stream = stream;
    this.#isOfRungs = isOfRungs;
    this.#recovery = new Recovery(() => stream.reopen());
  }

  get #chooser() {
    return this.#isOfRungs ? this.#stream.adaptation?.chooser : undefined;
  }

  get trouble() {
    return this.#recovery.trouble;
  }

  async run() {
    while (this.state !== "stopped") {
      const { signal } = (this.#controller = new AbortController());
      /** @param {"waiting" | "retrying"} state @param {number} ms */
      const pause = async (state, ms) => {
        if (signal.aborted) return;
        this.state = state;
        await Promise.race([sleep(ms), new Promise((resolve) => signal.addEventListener("abort", resolve))]);
      };
      const startedS = nowS();
      try {
        const isWanted = this.#stream.wantsMore(this.track);
        if (!isWanted) await this.#followEdge(signal);
        if (!isWanted || !(await this.#loadNext(signal))) await pause("waiting", POLL_MS);
      } catch (caught) {
        if (signal.aborted) continue;
        const error = /** @type {Error} */ (caught);
        this.#stream.onEvent("retry", error.message);
        await pause("retrying", await this.#recovery.after(error, startedS));
      }
    }
  }

  stop() {
    this.state = "stopped";
    this.#controller.abort();
  }

  /** Goes on from the start of a segment; or, with none, begins a new run at the playhead. @param {Loaded} [segment] */
  cutAt(segment) {
    this.track.cutAt(segment);
    this.transfer = undefined;
    this.#controller.abort();
  }

  /** Whether the run holds a time, or will once its last segment has come. @param {number} timeS */
  leadsTo(timeS) {
    const { segments, last, hasEnd } = this.track;
    return !!last && segments[0].startS <= timeS + TIME_SLACK_S && (hasEnd || timeS <= last.endS);
  }

  /** @param {AbortSignal} signal */
  async #followEdge(signal) {
    if (!this.#isOfRungs || !timeline.isLive || nowS() - timeline.readS < IDLE_RELOAD_S) return;
    const stream = this.#stream;
    stream.followPlaylist(await stream.playlists.load(this.track.last?.rung ?? stream.rungs[0], Infinity, signal));
    this.#recovery.succeed();
  }

  /** @param {AbortSignal} signal @returns {Promise<boolean>} Whether there may be more to do at once. */
  async #loadNext(signal) {
    this.state = "loading";
    const { track } = this;
    const { playlists, rungs } = this.#stream;
    if (track.last && !track.last.fragments) track.cutAt(track.last); // its request failed
    const { last } = track;
    const current = last && rungs.find(({ url }) => url === last.rung.url);
    let rung = this.#isOfRungs ? (current ?? this.#stream.fixed ?? rungs[0]) : /** @type {Rung} */ (rungs[0].audio);
    const playlist = await playlists.load(rung, last?.loadedS ?? this.#stream.playheadS, signal);
    const isLeading = this === this.#stream.loaders[0];
    if (isLeading) this.#stream.followPlaylist(playlist);
    signal.throwIfAborted();
    const wantedS = last?.loadedS ?? this.#stream.playheadS;
    const timeS = playlist.hasEnded && !last ? Math.min(wantedS, playlist.endS - 2 * TIME_SLACK_S) : wantedS;
    let listed = playlists.segmentAt(rung, timeS);
    if (!listed) {
      track.hasEnd = playlist.hasEnded;
      this.#recovery.succeed();
      this.#stream.update();
      return !playlist.hasEnded;
    }
    if (last && listed.startS < timeS - TIME_SLACK_S) {
      // Only the rest of the same file can follow its first fragments. Any other means that the title was replaced.
      const isSame = last.index === listed.sequence && (last.dateS || last.download.uri === listed.url);
      if (isSame) await this.#load(last, listed, signal);
      else this.#stream.reload(this);
      return true;
    }
    if (last && listed.startS > timeS + MAX_GAP_S) {
      this.#stream.leaveWindowAt(timeS);
      return false;
    }
    if (this.#stream.damage.skippedAt(timeS + TIME_SLACK_S)) return false;
    if (this.#isOfRungs) {
      await this.#stream.adapting;
      rung = (await this.#chooser?.choose(listed, rung, current)) ?? this.#stream.fixed ?? rungs[0];
      await playlists.load(rung, timeS, signal);
      signal.throwIfAborted();
      listed = playlists.segmentAt(rung, timeS);
    }
    if (listed) await this.#load(this.#begin(rung, listed), listed, signal);
    return !!listed || playlist.isLive;
  }

  /** @param {Rung} rung @param {Listed} listed @returns {Loaded} */
  #begin(rung, { sequence, url, initUrl, startS, endS, dateS, parts }) {
    const times = { requested_s: nowS(), download_s: 0, buffer_s: 0 };
    const download = {
      uri: url || parts[0].url,
      init_uri: initUrl,
      bytes: 0,
      ...times,
      retries: this.#recovery.failures,
    };
    const firstTick = Math.round((startS - leadS()) * config.fps);
    const progress = { loadedS: startS, fragments: 0, framesS: [], download };
    const segment = { index: sequence, rung, startS, endS, dateS, firstTick, ...progress };
    this.track.segments.push(segment);
    return segment;
  }

  /**
   * Its next part, or all that is left of it.
   * @param {Loaded} segment @param {Listed} listed @param {AbortSignal} signal
   */
  async #load(segment, listed, signal) {
    const { download, fragments, loadedS } = segment;
    const part = fragments || !listed.url ? listed.parts[fragments] : undefined;
    const url = part?.url ?? listed.url;
    const start = { requestedS: nowS(), elapsedS: 0, bytes: 0, leftBytes: 0 };
    const transfer = (this.transfer = { segment, url, isWholeSegment: !part && !fragments, ...start });
    const splitter = new FragmentSplitter();
    const cache = this.#stream.damage.faultsAt(segment.startS) ? "reload" : undefined; // the cache's copy may be bad
    const loadingInit = Promise.resolve(
      this.#inits.get(listed.initUrl) ?? fetchBytes(listed.initUrl, { signal, cache }),
    );
    const fromByte = part ? 0 : download.bytes;
    loadingInit.catch(() => {}); // the segment may fail first
    segment.endS = listed.endS;
    let isWhole = false;
    try {
      for await (const { chunk, leftBytes } of fetchChunks(url, { signal, cache, fromByte })) {
        const init = await loadingInit;
        signal.throwIfAborted();
        this.#inits.set(listed.initUrl, init);
        this.receivedBytes += chunk.length;
        Object.assign(transfer, {
          bytes: transfer.bytes + chunk.length,
          leftBytes,
          elapsedS: nowS() - start.requestedS,
        });
        for (const fragment of splitter.push(chunk)) this.track.add(segment, init, fragment);
        if (segment.fragments > fragments) this.#recovery.succeed();
        if (this.#chooser?.shouldDrop(transfer)) this.#stream.drop(segment);
        this.#stream.update();
      }
      signal.throwIfAborted();
      if (!transfer.bytes || splitter.heldBytes) throw new Error("a segment is not whole");
      isWhole = true;
    } finally {
      this.transfer = undefined;
      noteDownload(transfer, isWhole, this === this.#stream.loaders[0]);
      download.download_s += transfer.elapsedS;
    }
    segment.loadedS = part ? loadedS + part.durationS : listed.endS;
    download.buffer_s = Math.max(0, segment.loadedS - this.#stream.playheadS);
    this.#stream.update();
  }
}
