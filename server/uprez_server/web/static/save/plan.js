// All the files of a saved title. Its page and its master playlist are rewritten to name only what is saved.

import { plainUrl } from "../elements.js";
import { editionOf } from "./edition.js";
import { loadOffer, qualityAt } from "./qualities.js";
import { savedPageUrl } from "./store.js";
import { Refused, fetchWholeText } from "./transfer.js";

/**
 * @typedef {import("./qualities.js").Quality} Quality
 * @typedef {import("../page.js").Config} Config
 *
 * @typedef {object} SavePlan
 * @property {Quality} quality
 * @property {string} edition
 * @property {string} player The address of the scripts' folder.
 * @property {string[]} playerFiles
 * @property {string[]} files Their names change with their content, so one that is saved already is right.
 * @property {[url: string, text: string, type: string][]} texts These make the title play, so they are saved last.
 */

const PLAYLIST_TYPE = "application/vnd.apple.mpegurl";
/** Of each kind. The larger ones would cost more than a short lesson does, and few phones keep up with them. */
const SAVED_MODELS = 2;

/** @param {string} playlist @param {string} url */
function urisIn(playlist, url) {
  return Array.from(playlist.matchAll(/^[^#\s].*|(?<=URI=")[^"]+/gm), ([uri]) => plainUrl(uri, url));
}

/** @param {string} master @param {Quality} quality */
function narrowedMaster(master, { name, side, audio, codecs }) {
  const isOwn = (/** @type {string} */ text) => text.includes(`\n${side ? name : audio}/`);
  const kept = master
    .replace(/^#EXT-X-STREAM-INF:.*\n.*\n/gm, (variant) => (isOwn(variant) ? variant : ""))
    .replace(/^#EXT-X-MEDIA:TYPE=AUDIO.*\n/gm, (line) => (side && line.includes(`URI="${audio}/`) ? line : ""));
  return isOwn(kept) ? kept : `${kept}#EXT-X-STREAM-INF:BANDWIDTH=0,CODECS="${codecs}"\n${audio}/index.m3u8\n`;
}

/** Whether the hints call for a text model anywhere in that rung. @param {string} hints @param {number} number */
function hasText(hints, number) {
  try {
    return JSON.parse(hints).rungs[number].text.some((/** @type {number[]} */ [, weight]) => weight);
  } catch {
    return false;
  }
}

/** @param {Config} config @param {number} side @param {boolean} withText */
function modelsFor({ models, max_side }, side, withText) {
  /** @type {Record<string, number>} */
  const counts = {};
  return models.filter((model) => {
    const kind = model.text ? (model.scale > 1 ? "text_x2" : "text") : model.scale > 2 ? "x4" : "x2";
    if (!model.automatic || !side || side > max_side[kind] || (model.text && !withText)) return false;
    counts[kind] = (counts[kind] ?? 0) + 1;
    return counts[kind] <= SAVED_MODELS || model.name.startsWith("title:");
  });
}

/**
 * @param {import("./store.js").SaveRecord} record @param {import("./transfer.js").TransferSettings} settings
 * @returns {Promise<SavePlan>}
 */
export async function planSave({ url, quality: wanted }, settings) {
  const edition = await editionOf(url, (file) => fetchWholeText(file, settings)); // first, so that a change meanwhile shows
  const offer = await loadOffer(url, settings);
  const quality = offer.playable.find(({ name }) => name === wanted) ?? qualityAt(offer, 0); // it may have been replaced
  const page = new DOMParser().parseFromString(await fetchWholeText(url, settings), "text/html");
  const holder = page.getElementById("config");
  if (!holder || !quality) throw new Refused(`${url} has no page that plays here`);
  const player = plainUrl(".", plainUrl(page.getElementById("script")?.getAttribute("src") ?? "", url));
  /** @type {Config} */
  const config = JSON.parse(holder.textContent ?? "");
  const masterUrl = plainUrl(config.master, url);
  const master = narrowedMaster(await fetchWholeText(masterUrl, settings), quality);
  /** @type {SavePlan["texts"]} */
  const texts = [];
  for (const each of urisIn(master, masterUrl).filter((uri) => uri.endsWith(".m3u8"))) {
    texts.push([each, await fetchWholeText(each, settings), PLAYLIST_TYPE]);
  }
  const segments = texts.flatMap(([playlistUrl, text]) => urisIn(text, playlistUrl));
  const hints = quality.side && config.hints ? await fetchWholeText(plainUrl(config.hints, url), settings) : "";
  if (hints) texts.push([plainUrl(config.hints, url), hints, "application/json"]);

  Object.assign(config, {
    is_saved: true,
    playlists: { "master.m3u8": master },
    models: modelsFor(config, quality.side, hasText(hints, config.rung_names.indexOf(quality.name))),
  });
  Object.assign(config, quality.side ? { poster: "" } : { width: 0, height: 0, hints: "", previews: null });
  if (config.previews) config.previews.pictures = "";
  holder.textContent = JSON.stringify(config).replaceAll("<", "\\u003c");
  texts.push(
    [masterUrl, master, PLAYLIST_TYPE],
    [url, `<!doctype html>${page.documentElement.outerHTML}`, "text/html; charset=utf-8"],
  );

  const named = [config.poster, config.chapters, config.previews?.index, ...config.models.map((each) => each.url)];
  const attached = named.flatMap((each) => (each ? plainUrl(each, url) : []));
  /** @type {string[]} */
  const scripts = JSON.parse(await fetchWholeText(`${player}offline.json`, settings));
  const playerFiles = [...scripts.map((name) => player + name), ...attached.filter((each) => each.startsWith(player))];
  const files = [...new Set([...attached.filter((each) => !each.startsWith(player)), ...segments])];
  return { quality, edition, player, playerFiles: [...playerFiles, savedPageUrl], files, texts };
}
