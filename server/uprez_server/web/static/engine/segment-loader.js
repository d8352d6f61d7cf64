// Extend one track's run, a download at a time. Each fragment is passed on as soon as it has come.

import { config, leadS, nowS, sleep } from "../page.js";
import { fetchBytes, fetchChunks } from "./download.js";
import { FragmentSplitter } from "./mp4.js";
import { TIME_SLACK_S } from "./playlists.js";
import { Recovery } from "./recovery.js";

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

export class SegmentLoader {
  /** @type {"waiting" | "loading" | "retrying" | "stopped"} */
  state = "waiting";
  /** @type {Transfer | undefined} The one under way. */
  transfer;
  /** @type {Map<string, import("./mp4.js").Bytes>} */
  #inits = new Map();
  #controller = new AbortController();
  #stream;
  #recovery;
  #chooser;

  /**
   * @param {MseStream} stream @param {import("./track.js").Track} track
   * @param {import("./rung-chooser.js").RungChooser} [chooser] Without one, it loads the rungs' audio rendition.
   */
  constructor(stream, track, chooser) {
    this.track = track;
    this.#stream = stream;
    this.#chooser = chooser;
    this.#recovery = new Recovery(() => stream.reopen());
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
        if (!this.#stream.wantsMore(this.track) || !(await this.#loadNext(signal))) await pause("waiting", POLL_MS);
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

  /** @param {AbortSignal} signal @returns {Promise<boolean>} Whether there may be more to do at once. */
  async #loadNext(signal) {
    this.state = "loading";
    const { track } = this;
    const { playlists, rungs } = this.#stream;
    if (track.last && !track.last.fragments) track.cutAt(track.last); // its request failed
    const { last } = track;
    const current = last && rungs.find(({ url }) => url === last.rung.url);
    let rung = this.#chooser ? (current ?? this.#chooser.fixed ?? rungs[0]) : /** @type {Rung} */ (rungs[0].audio);
    const playlist = await playlists.load(rung, last?.loadedS ?? this.#stream.playheadS, signal);
    if (this.#chooser) this.#stream.followPlaylist(playlist);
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
    if (this.#stream.damage.skippedAt(timeS + TIME_SLACK_S)) return false;
    if (this.#chooser) {
      rung = await this.#chooser.choose(listed, current, this.#stream.playheadS);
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
        Object.assign(transfer, {
          bytes: transfer.bytes + chunk.length,
          leftBytes,
          elapsedS: nowS() - start.requestedS,
        });
        for (const fragment of splitter.push(chunk)) this.track.add(segment, init, fragment);
        if (segment.fragments > fragments) this.#recovery.succeed();
        if (this.#chooser?.shouldDrop(transfer, this.#stream.playheadS)) this.#stream.drop(segment);
        this.#stream.update();
      }
      signal.throwIfAborted();
      if (!transfer.bytes || splitter.heldBytes) throw new Error("a segment is not whole");
      isWhole = true;
    } finally {
      this.transfer = undefined;
      this.#chooser?.measure(transfer, isWhole);
      download.download_s += transfer.elapsedS;
    }
    segment.loadedS = part ? loadedS + part.durationS : listed.endS;
    download.buffer_s = Math.max(0, segment.loadedS - this.#stream.playheadS);
    this.#stream.update();
  }
}
