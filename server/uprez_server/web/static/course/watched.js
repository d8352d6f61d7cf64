// How much of each title has been watched, kept on this device. A title has 32 stretches, and a bit for each.

const WATCHED_KEY = "uprez.watched";
const WATCHED_VERSION = 1;
const STRETCHES = 32;
/** The first and the last moments are often skipped. */
const ENOUGH_STRETCHES = 28;
const MAX_WATCHED = 2000;
export const ALL_WATCHED = -1;

/** A short hash, since a shared link's path is a secret. @param {string} url */
function watchedKey(url) {
  const path = new URL(url).pathname.replace(/index\.html$/, "").replace(/%[0-9a-f]{2}/gi, unescape);
  return Array.from(path).reduce((hash, letter) => Math.imul(hash ^ letter.charCodeAt(0), 0x1000193), 0x811c9dc5);
}

/** @returns {Map<number, number>} */
function allWatched() {
  try {
    const { version, titles } = JSON.parse(localStorage.getItem(WATCHED_KEY) ?? "");
    return new Map(version === WATCHED_VERSION ? titles : []);
  } catch {
    return new Map();
  }
}

/** From 0 to 1, which it is once enough has been watched. @param {string} url */
export function watchedShare(url) {
  const count = ((allWatched().get(watchedKey(url)) ?? 0) >>> 0).toString(2).replaceAll("0", "").length;
  return count >= ENOUGH_STRETCHES ? 1 : count / STRETCHES;
}

/** @param {string} url */
export const isWatched = (url) => watchedShare(url) === 1;

/** A framed or private window may refuse, and then nothing is kept. @param {string} url @param {(bits: number) => number} change */
export function changeWatched(url, change) {
  const [all, key] = [allWatched(), watchedKey(url)];
  const bits = change(all.get(key) ?? 0);
  all.delete(key);
  try {
    const titles = [...all.set(key, bits)].slice(-MAX_WATCHED);
    localStorage.setItem(WATCHED_KEY, JSON.stringify({ version: WATCHED_VERSION, titles }));
  } catch {
    // see above
  }
}

/** Those whose middles have been played. @param {TimeRanges} played @param {number} durationS */
export function playedStretches(played, durationS) {
  let bits = 0;
  for (let range = 0; range < played.length; range++) {
    const [first, end] = [played.start(range), played.end(range)].map((s) => Math.round((STRETCHES * s) / durationS));
    for (let stretch = first; stretch < Math.min(end, STRETCHES); stretch++) bits |= 1 << stretch;
  }
  return bits;
}
