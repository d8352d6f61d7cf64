// When the link cannot carry the lowest picture, let the audio go on alone, and bring the picture back when it can.

import { config, notify, nowS, video } from "../page.js";
import { playhead } from "../playhead.js";
import { fetchBytes, fetchChunks } from "./download.js";
import { linkSample, noteDownload, recentDownloads, throughput } from "./link.js";
import { wantsPicture } from "./policy.js";

/** Downloading tells of the link once it has taken so long. */
const TELLING_S = 3;
const SLOW_SPELLS = 2;
/** With all of the audio fetched, only a try at the picture can tell of the link. */
const PROBE_EVERY_S = 30;
/** So much of the picture is fetched before it returns. */
const RETURN_LEAD_S = 8;
const NO_PICTURE = "The link is too slow for the picture. The sound goes on, and the picture returns when it can.";

/** Of scripts, playlists and the like. @param {number} startS */
function otherBytesSince(startS) {
  return /** @type {PerformanceResourceTiming[]} */ (performance.getEntriesByType("resource"))
    .filter(({ name, responseEnd }) => responseEnd > 1000 * startS && !name.endsWith(".m4s"))
    .reduce((sum, { transferSize }) => sum + transferSize, 0);
}

export class PictureSwitch {
  /** @type {"on" | "off" | "returning"} While it is returning, its segments are fetched into the browser's cache. */
  state = "on";
  #changedS = -Infinity;
  /** A spell of downloading ends as bytes arrive, so an outage spoils only one. */
  #spell = { startS: 0, bytes: Infinity };
  #receivedBytes = 0;
  /** @type {number[]} Of the last spells. */
  #ratesBps = [];
  #stream;

  /** @param {import("./mse-stream.js").MseStream} stream */
  constructor(stream) {
    this.#stream = stream;
  }

  /** @param {PictureSwitch["state"]} state */
  set(state) {
    this.state = state;
    this.#changedS = nowS();
    this.#ratesBps = [];
    notify("picture", state === "on" ? "" : NO_PICTURE);
  }

  /** To be called several times a second. */
  update() {
    this.#measure();
    if (video.paused || this.state === "returning" || this.#stream.fixed || !config.width || config.show) return;
    if (this.state === "off") {
      const isUnknown = nowS() - Math.max(this.#changedS, throughput.measuredS) > PROBE_EVERY_S;
      // Audio's downloads are short, so an average would be slow to rise.
      const rates = recentDownloads().map(
        ({ bytes, durationS }) => (8 * bytes * video.defaultPlaybackRate) / durationS,
      );
      if (this.#wants(isUnknown ? Infinity : Math.min(...rates.slice(-2)))) void this.#bringBack();
    } else if (this.#ratesBps.filter((bps) => !this.#wants(bps)).length === SLOW_SPELLS) {
      this.set("off");
      this.#stream.restartAt(playhead.timeS);
    }
  }

  /** @param {number} linkBps */
  #wants(linkBps, sinceS = nowS() - this.#changedS) {
    const { rungs, bufferS } = this.#stream;
    return wantsPicture({
      hasPicture: this.state === "on",
      linkBps: linkBps / video.playbackRate,
      lowestBps: rungs[0].bitrateBps,
      audioBps: rungs[0].audio?.bitrateBps ?? 0,
      bufferS,
      sinceS,
    });
  }

  /** Audio and video share the link, so neither's own downloads tell its rate. Only busy time counts. */
  #measure() {
    const { loaders } = this.#stream;
    const { startS, bytes } = this.#spell;
    const now = { startS: nowS(), bytes: loaders.reduce((sum, loader) => sum + loader.receivedBytes, 0) };
    const hasArrived = now.bytes > this.#receivedBytes;
    this.#receivedBytes = now.bytes;
    if (now.bytes < bytes || loaders.every(({ state }) => state !== "loading")) this.#spell = now;
    else if (hasArrived && now.startS - startS > TELLING_S) {
      const bps = (8 * (now.bytes - bytes + otherBytesSince(startS))) / (now.startS - startS);
      this.#ratesBps = [...this.#ratesBps.slice(1 - SLOW_SPELLS), bps];
      this.#spell = now;
    }
  }

  async #bringBack() {
    this.set("returning");
    const hasCome = await this.#fetchAhead().catch(() => false);
    if (this.state !== "returning") return;
    this.set(hasCome ? "on" : "off");
    if (hasCome) this.#stream.restartAt(playhead.timeS);
  }

  async #fetchAhead() {
    const stream = this.#stream;
    const [lowest] = stream.rungs;
    for (let [startS, endS] = [0, 0]; ;) {
      const { playheadS } = stream;
      const wantedS = playheadS < startS || playheadS > endS ? playheadS : endS;
      await stream.playlists.load(lowest, wantedS);
      const listed = stream.playlists.segmentAt(lowest, wantedS);
      if (!listed || wantedS > playheadS + RETURN_LEAD_S) return true;
      await fetchBytes(listed.initUrl);
      if (!(await this.#comesInTime(listed.url))) return false;
      [startS, endS] = [wantedS === endS ? startS : listed.startS, listed.endS];
    }
  }

  /** @param {string} url */
  async #comesInTime(url) {
    const requestedS = nowS();
    let [bytes, isQuick] = [0, true];
    for await (const { chunk } of fetchChunks(url, {})) {
      const sample = linkSample(url, (bytes += chunk.length), requestedS);
      const isSlow =
        sample && sample.durationS > TELLING_S && !this.#wants((8 * sample.bytes) / sample.durationS, Infinity);
      isQuick = this.state === "returning" && !isSlow;
      if (!isQuick) break;
    }
    noteDownload({ url, bytes, requestedS, elapsedS: nowS() - requestedS }, isQuick, true);
    return isQuick;
  }
}
