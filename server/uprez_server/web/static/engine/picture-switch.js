// When the link cannot carry the lowest picture, let the audio go on alone, and bring the picture back when it can.

import { config, notify, nowS, video } from "../page.js";
import { playhead } from "../playhead.js";
import { fetchBytes, fetchChunks } from "./download.js";
import { linkSample, noteDownload, recentDownloads, throughput } from "./link.js";
import { wantsPicture } from "./policy.js";

/** A download that is under way tells of the link once it has taken so long. */
const TELLING_S = 3;
/** With all of the audio fetched, only a try at the picture can tell of the link. */
const PROBE_EVERY_S = 30;
/** So much of the picture is fetched before it returns. */
const RETURN_LEAD_S = 8;
const NO_PICTURE = "The link is too slow for the picture. The sound goes on, and the picture returns when it can.";

export class PictureSwitch {
  /** @type {"on" | "off" | "returning"} While it is returning, its segments are fetched into the browser's cache. */
  state = "on";
  #changedS = -Infinity;
  #stream;

  /** @param {import("./mse-stream.js").MseStream} stream */
  constructor(stream) {
    this.#stream = stream;
  }

  /** @param {PictureSwitch["state"]} state */
  set(state) {
    this.state = state;
    this.#changedS = nowS();
    notify("picture", state === "on" ? "" : NO_PICTURE);
  }

  /** To be called several times a second. */
  update() {
    if (video.paused || this.state === "returning" || this.#stream.fixed || !config.width || config.show) return;
    if (this.state === "off") {
      const isUnknown = nowS() - Math.max(this.#changedS, throughput.measuredS) > PROBE_EVERY_S;
      // Audio's downloads are short, so an average would be slow to rise.
      const rates = recentDownloads().map(
        ({ bytes, durationS }) => (8 * bytes * video.defaultPlaybackRate) / durationS,
      );
      if (this.#wants(isUnknown ? Infinity : Math.min(...rates.slice(-2)))) void this.#bringBack();
    } else if (!this.#wants(this.#linkBps())) {
      this.set("off");
      this.#stream.restartAt(playhead.timeS);
    }
  }

  /** @param {number} linkBps */
  #wants(linkBps, sinceS = nowS() - this.#changedS) {
    const { rungs, loaders, playheadS } = this.#stream;
    return wantsPicture({
      hasPicture: this.state === "on",
      linkBps: linkBps / video.playbackRate,
      lowestBps: rungs[0].bitrateBps,
      audioBps: rungs[0].audio?.bitrateBps ?? 0,
      bufferS: loaders[0].track.loadedS - playheadS,
      sinceS,
    });
  }

  /** By the downloads under way, which share the link, if that is less than it has carried before. */
  #linkBps() {
    const transfers = this.#stream.loaders.flatMap(({ transfer }) => transfer ?? []);
    const rates = transfers.map(({ url, bytes, requestedS }) => linkSample(url, bytes, requestedS));
    const bps = rates.reduce((sum, each) => sum + (each ? (8 * each.bytes) / each.durationS : Infinity), 0);
    const isTelling = transfers.some(({ requestedS }) => nowS() - requestedS > TELLING_S);
    return Math.min(isTelling ? bps : Infinity, throughput.isMeasured ? throughput.bps : Infinity);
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
