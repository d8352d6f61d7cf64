// What is saved on this device: a record of each title, a cache of its files, and one for each version of the player.

import { assetUrl } from "../elements.js";

/**
 * @typedef {"waiting" | "paused" | "saved" | "outdated" | "full" | "refused" | "evicted"} SaveState
 *
 * @typedef {object} SaveRecord
 * @property {string} url Its page's.
 * @property {string} title
 * @property {string} course Its name, or nothing.
 * @property {string} quality A rung's name, or `SOUND_ONLY`.
 * @property {string} label The quality, for people.
 * @property {number} sizeBytes
 * @property {number} doneBytes
 * @property {SaveState} state
 * @property {string} [player] The address of the scripts that its page needs.
 * @property {string} [edition] Of the title that its cache has.
 * @property {number} [files] How many its cache has, once it has been whole.
 */

const RECORDS_KEY = "uprez.saved";
const RECORDS_VERSION = 1;
const RECORDS_CHANGED = "uprez-saved";
/** `worker.js` finds a cache by the address in its name. */
const CACHE_PREFIX = "uprez-1 ";
export const SOUND_ONLY = "sound only";
export const siteTop = assetUrl("../../");
export const savedPageUrl = `${siteTop}uprez-saved.html`;

/** Service workers need HTTPS or localhost, and some private windows have none. */
export const canSave = () => !!(navigator.serviceWorker && window.caches && navigator.locks);

/** @returns {SaveRecord[]} Of every site on this origin. */
function storedRecords() {
  try {
    const { version, titles } = JSON.parse(localStorage.getItem(RECORDS_KEY) ?? "");
    return version === RECORDS_VERSION ? Array.from(titles) : [];
  } catch {
    return [];
  }
}

export const records = () => storedRecords().filter(({ url }) => url.startsWith(siteTop));

/** Whether it plays with no network. @param {SaveRecord} record */
export const isOnDevice = ({ state }) => state === "saved" || state === "outdated";

/** @param {string} url */
export const recordOf = (url) => records().find((record) => record.url === url);

/** @param {SaveRecord[]} titles */
function storeRecords(titles) {
  if (titles.length) localStorage.setItem(RECORDS_KEY, JSON.stringify({ version: RECORDS_VERSION, titles }));
  else localStorage.removeItem(RECORDS_KEY);
  dispatchEvent(new Event(RECORDS_CHANGED));
}

/** One that is known keeps its place. @param {SaveRecord[]} added */
export function addRecords(added) {
  const byUrl = new Map(storedRecords().map((record) => [record.url, record]));
  for (const record of added) byUrl.set(record.url, { ...byUrl.get(record.url), ...record });
  storeRecords([...byUrl.values()]);
}

/** Unless it has been removed meanwhile. @param {string} url @param {Partial<SaveRecord>} changes */
export function updateRecord(url, changes) {
  storeRecords(storedRecords().map((record) => (record.url === url ? { ...record, ...changes } : record)));
}

/** In any tab. @param {() => unknown} listener @param {AbortSignal} [signal] */
export function onRecordsChanged(listener, signal) {
  addEventListener(RECORDS_CHANGED, listener, { signal });
  addEventListener("storage", ({ key }) => (!key || key === RECORDS_KEY) && listener(), { signal });
}

/** @param {string} url A title's or a player's. */
export const cacheFor = (url) => caches.open(CACHE_PREFIX + url);

/** @param {string[]} urls */
export async function removeTitles(urls) {
  storeRecords(storedRecords().filter(({ url }) => !urls.includes(url)));
  await dropUnusedCaches();
  if (!records().length) await (await navigator.serviceWorker.getRegistration(siteTop))?.unregister();
}

export async function dropUnusedCaches() {
  const names = (await caches.keys()).filter((name) => name.startsWith(CACHE_PREFIX + siteTop));
  const used = new Set(records().flatMap(({ url, player }) => [CACHE_PREFIX + url, CACHE_PREFIX + player]));
  await Promise.all(names.filter((name) => !used.has(name)).map((name) => caches.delete(name)));
}

/** A browser that is short of space deletes caches, and tells nobody. @param {SaveRecord[]} wanted */
export async function noticeEvictions(wanted = records()) {
  const hasWorker = !!(await navigator.serviceWorker.getRegistration(siteTop));
  for (const { url, player = "", files = 0 } of wanted.filter(isOnDevice)) {
    const hasPlayer = hasWorker && (await caches.has(CACHE_PREFIX + player));
    const isWhole = hasPlayer && (await (await cacheFor(url)).keys()).length >= files;
    const now = recordOf(url);
    if (!isWhole && now && isOnDevice(now)) updateRecord(url, { state: "evicted", doneBytes: 0, files: 0 });
  }
}

/** As far as the browser tells. */
export async function freeBytes() {
  const { quota = Infinity, usage = 0 } = (await navigator.storage?.estimate?.().catch(() => {})) ?? {};
  return Math.max(0, quota - usage);
}
