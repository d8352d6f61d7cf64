// The plain text of a subtitle rendition that uprez wrote, which is one WebVTT segment with few tags.

import { plainUrl } from "../elements.js";

/** @typedef {{startS: number, text: string}} PlainCue Its time counts from the title's first frame. */

/** @type {Record<string, string>} */
const ENTITIES = { amp: "&", lt: "<", gt: ">" };

/** @param {string} url The rendition's. @param {(url: string) => Promise<string>} fetchFile @returns {Promise<PlainCue[]>} */
export async function loadCues(url, fetchFile) {
  const segment = /^[^#\s].*/m.exec(await fetchFile(url))?.[0] ?? "";
  const blocks = (await fetchFile(plainUrl(segment, url))).matchAll(
    /^(?:(\d+):)?(\d+):([\d.]+) +-->.*((?:\r?\n.+)+)/gm,
  );
  return Array.from(blocks, ([, hours = 0, minutes, seconds, markup]) => ({
    startS: 3600 * Number(hours) + 60 * Number(minutes) + Number(seconds),
    text: markup
      .replace(/<[^>]*>/g, "")
      .replace(/&(amp|lt|gt);/g, (_, name) => ENTITIES[name])
      .replace(/\s+/g, " ")
      .trim(),
  }));
}
