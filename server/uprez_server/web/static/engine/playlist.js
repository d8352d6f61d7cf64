// A media playlist that uprez wrote (RFC 8216 §4.3.3), with the parts of Low-Latency HLS.

import { attributes } from "./master.js";

/**
 * @typedef {{url: string, durationS: number}} Piece A part, or a whole segment.
 *
 * @typedef {object} Listed
 * @property {number} sequence
 * @property {string} url Empty while it has only parts.
 * @property {string} initUrl
 * @property {number} startS On the video element's clock.
 * @property {number} endS
 * @property {number} dateS When its first frame reached the server; NaN unless it was live.
 * @property {Piece[]} parts
 *
 * @typedef {object} Playlist
 * @property {Listed[]} segments
 * @property {number} endS
 * @property {boolean} isLive
 * @property {boolean} hasEnded If neither, it is the opening that came in the page.
 * @property {number} targetS
 * @property {number} partS Zero if it has no parts.
 * @property {number} holdBackS
 */

/** From an edge that is taken to move steadily, this is the three target durations of §6.3.3 at their least. */
const PLAIN_HOLD_BACK_TARGETS = 2.5;

/** @param {string} text @param {string} url @param {number} leadS The first frame's timestamp. @returns {Playlist} */
export function parsePlaylist(text, url, leadS) {
  /** @type {Listed[]} */
  const segments = [];
  /** @type {Record<string, string>} The latest value of each tag. */
  const tags = {};
  /** @type {Listed} */
  let next = { sequence: 0, url: "", initUrl: "", startS: leadS, endS: leadS, dateS: NaN, parts: [] };
  for (const line of text.split(/\r?\n/)) {
    const [, tag, value = ""] = /^#(?:EXT-X-)?([\w-]+):?(.*)/.exec(line) ?? [];
    if (tag) tags[tag] = value;
    if (tag === "MEDIA-SEQUENCE") next.sequence = Number(value);
    else if (tag === "UPREZ-START") next.startS = next.endS = leadS + Number(value);
    else if (tag === "PROGRAM-DATE-TIME") next.dateS = Date.parse(value) / 1000;
    else if (tag === "MAP") next.initUrl = new URL(attributes(value).URI, url).href;
    else if (tag === "PART") {
      const { URI, DURATION } = attributes(value);
      next.parts.push({ url: new URL(URI, url).href, durationS: Number(DURATION) });
      next.endS += Number(DURATION);
    } else if (line && !line.startsWith("#")) {
      const durationS = parseFloat(tags.EXTINF);
      const endS = next.startS + durationS;
      segments.push({ ...next, url: new URL(line, url).href, endS });
      next = { ...next, sequence: next.sequence + 1, startS: endS, endS, dateS: next.dateS + durationS, parts: [] };
    }
  }
  if (next.parts.length) segments.push(next);
  const targetS = Number(tags.TARGETDURATION);
  const partHoldBack = attributes(tags["SERVER-CONTROL"] ?? "")["PART-HOLD-BACK"];
  return {
    segments,
    endS: next.endS,
    isLive: !("ENDLIST" in tags || "PLAYLIST-TYPE" in tags),
    hasEnded: "ENDLIST" in tags,
    targetS,
    partS: Number(attributes(tags["PART-INF"] ?? "")["PART-TARGET"] ?? 0),
    holdBackS: Number(partHoldBack ?? PLAIN_HOLD_BACK_TARGETS * targetS),
  };
}

/** The query that makes a server hold its answer until there is a new part. @param {Playlist} playlist */
export function blockingQuery({ segments, partS }) {
  const last = segments.at(-1);
  if (!partS || !last) return "";
  return `?_HLS_msn=${last.sequence + (last.url ? 1 : 0)}&_HLS_part=${last.url ? 0 : last.parts.length}`;
}
