// The catalogue's search in captions. `uprez serve` does it; from a static host, the page must fetch the captions.

import { folderOf, loadStyles, make, ours, plainUrl, tell, theirs } from "../elements.js";
import { clockTime } from "../time.js";
import { loadCues } from "./cues.js";
import { matchingCues, searchable, wordsOf } from "./words.js";

/**
 * @typedef {import("./search.js").Row} Row
 * @typedef {{name: string, count: number, moments: [startS: number, text: string][]}} Passages Those of one title.
 * @typedef {{cues: import("./cues.js").PlainCue[], words: string[]}} Captions
 */

const MOMENTS_SHOWN = 5;
/** @type {Map<string, Captions[]>} By title. */
const fetchedCaptions = new Map();
/** @type {"unknown" | "static" | "fetching"} With the last, the viewer has agreed to fetch a static host's captions. */
let captionHost = "unknown";

/** Empty if there is no such file. @param {string} url */
async function fetchIfThere(url) {
  const response = await fetch(url);
  if (response.status >= 500) throw new Error(`the server answered ${response.status}`);
  return response.ok ? response.text() : "";
}

/** @param {string} name */
async function fetchCaptions(name) {
  const url = plainUrl(`${folderOf(name)}master.m3u8`);
  const captions = [];
  for (const [, uri] of (await fetchIfThere(url)).matchAll(/TYPE=SUBTITLES.*URI="(subtitles\/[^"]+)"/g)) {
    const cues = await loadCues(plainUrl(uri, url), fetchIfThere);
    captions.push({ cues, words: cues.map(({ text }) => searchable(text)) });
  }
  return captions;
}

/** @param {string} query @param {Row[]} rows @param {() => boolean} isCurrent @returns {Promise<Passages[]>} */
async function searchHere(query, rows, isCurrent) {
  const found = [];
  for (const [name] of rows) {
    if (!isCurrent()) break;
    const captions = fetchedCaptions.get(name) ?? (await fetchCaptions(name));
    fetchedCaptions.set(name, captions);
    const hits = captions.flatMap(({ cues, words }) => matchingCues(query, words).map((at) => cues[at]));
    const moments = [...new Map(hits.map(({ startS, text }) => [startS, text]))].toSorted(
      ([one], [other]) => one - other,
    );
    if (moments.length) found.push({ name, count: moments.length, moments: moments.slice(0, MOMENTS_SHOWN) });
  }
  return found.toSorted((one, other) => other.count - one.count);
}

/** Nothing from a static host. @param {string} query @returns {Promise<Passages[] | undefined>} */
async function askServer(query) {
  const response = await fetch(plainUrl(`_uprez/passages/${encodeURIComponent(wordsOf(query).words.join(" "))}.json`));
  if (response.ok && response.headers.get("Content-Type")?.includes("json")) return (await response.json()).titles;
  if (response.status >= 500 || response.headers.has("Uprez-Reason"))
    throw new Error(`the server answered ${response.status}`);
  captionHost = "static";
  return undefined;
}

/** @param {Passages} passages @param {string} label */
function passagesOf({ name, count, moments }, label) {
  const items = moments.map(([startS, text]) => {
    const href = `${folderOf(name)}#t=${Math.floor(10 * startS) / 10}`;
    return make("li", {}, make("a", { href }, make("time", {}, clockTime(startS)), " ", theirs(text)));
  });
  const more =
    count > moments.length &&
    ours(make("p", { className: "facts" }, `And ${count - moments.length} more, in its transcript`));
  return make("div", {}, make("h3", { dir: "auto" }, label), make("ol", { className: "moments" }, ...items), more);
}

/**
 * @param {string} query @param {Row[]} rows @param {HTMLElement} place @param {() => boolean} isCurrent
 * @returns {Promise<number | undefined>} How many titles have it, if the search came to its end.
 */
export async function showPassages(query, rows, place, isCurrent) {
  const status = ours(make("p", { className: "lead", role: "status" }));
  try {
    let found = captionHost === "unknown" ? await askServer(query) : undefined;
    if (!isCurrent()) return undefined;
    if (captionHost === "static") {
      const button = ours(make("button", { className: "more" }, "Search the captions too (about 20 kB for each hour)"));
      place.replaceChildren(button);
      await new Promise((resolve) => button.addEventListener("click", resolve));
      captionHost = "fetching";
    }
    if (!found) {
      place.replaceChildren(status);
      tell(status, "Searching…");
    }
    [found] = await Promise.all([found ?? searchHere(query, rows, isCurrent), loadStyles()]);
    if (!isCurrent()) return undefined;
    const labels = new Map(rows.map(([name, label]) => [name, label]));
    const heading = found.length ? [ours(make("h2", {}, "In the captions"))] : [];
    place.replaceChildren(...heading, ...found.map((each) => passagesOf(each, labels.get(each.name) ?? each.name)));
    return found.length;
  } catch {
    tell(status, "The captions could not be searched. Check the connection, and type again.");
    if (isCurrent()) place.replaceChildren(status);
    return undefined;
  }
}
