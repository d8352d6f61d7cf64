// Keep a title's media playlists, and the page's timeline in step with them.

import { fetchText } from "./download.js";
import { leadS, nowS, sleep, timeline } from "../page.js";
import { blockingQuery, parsePlaylist } from "./playlist.js";

/**
 * @typedef {import("./master.js").Rung} Rung
 * @typedef {import("./playlist.js").Playlist} Playlist
 */

export const TIME_SLACK_S = 0.005;

export class Playlists {
  /** @type {Map<string, {playlist: Playlist, loadedS: number}>} By address. */
  #known = new Map();

  /** @param {Record<string, string>} openings By their addresses from the master playlist. @param {string} masterUrl */
  constructor(openings, masterUrl) {
    for (const [uri, text] of Object.entries(openings)) {
      if (text.includes("#EXTINF")) this.#keep(new URL(uri, masterUrl).href, text);
    }
  }

  forget() {
    this.#known.clear();
  }

  /** Of a playlist that has been loaded. @param {Rung} rung */
  targetS(rung) {
    return this.#known.get(rung.url)?.playlist.targetS ?? 0;
  }

  /** With no request. @param {Rung} rung @param {number} timeS */
  segmentAt(rung, timeS) {
    return this.#known.get(rung.url)?.playlist.segments.find(({ endS }) => endS > timeS + TIME_SLACK_S);
  }

  /** Of the segments that are listed from a time on. @param {Rung} rung @param {number} timeS */
  lengthsFrom(rung, timeS) {
    const listed = this.#known.get(rung.url)?.playlist.segments.filter(({ endS }) => endS > timeS + TIME_SLACK_S) ?? [];
    return listed.map(({ url, startS, endS }) => (url ? endS - startS : this.targetS(rung)));
  }

  /**
   * One that holds the time if it can. For a live show, that may take more than one call.
   * @param {Rung} rung @param {number} timeS @param {AbortSignal} [signal]
   */
  async load(rung, timeS, signal) {
    const known = this.#known.get(rung.url);
    let query = "";
    if (known) {
      const { playlist, loadedS } = known;
      const isCurrent = !playlist.isLive || nowS() - loadedS < playlist.targetS / 2;
      if (playlist.hasEnded || (isCurrent && this.segmentAt(rung, timeS))) return playlist;
      if (playlist.isLive && isCurrent) query = blockingQuery(playlist);
      if (playlist.isLive && !query) await sleep(1000 * (loadedS + playlist.targetS / 4 - nowS()));
      if (query) await sleep(1000 * (loadedS + playlist.partS / 4 - nowS())); // in case a proxy drops the query
    }
    const playlist = this.#keep(rung.url, await fetchText(rung.url + query, { signal }));
    if (!rung.isShared) setTimeline(playlist);
    return playlist;
  }

  /** @param {string} url @param {string} text */
  #keep(url, text) {
    const playlist = parsePlaylist(text, url, leadS());
    this.#known.set(url, { playlist, loadedS: nowS() });
    return playlist;
  }
}

/** @param {Playlist} playlist */
function setTimeline({ segments, endS, isLive, holdBackS, partS, targetS }) {
  const hasMoved = Math.abs(endS - timeline.endS) >= TIME_SLACK_S;
  if (isLive && (hasMoved || !timeline.isLive)) Object.assign(timeline, { grewS: nowS(), hasGrown: timeline.isLive });
  const startS = segments[0]?.startS > leadS() + TIME_SLACK_S ? segments[0].startS : 0;
  Object.assign(timeline, { startS, endS, isLive, holdBackS, stepS: partS || targetS, readS: nowS() });
}
