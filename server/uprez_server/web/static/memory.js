// What the browser keeps between visits. A framed or private window may refuse, and then nothing is kept.

import { config, livePoint, timeline, video } from "./page.js";
import { playhead } from "./playhead.js";

const MAX_POSITIONS = 200;
const NEAR_AN_END_S = 5;
const SAVE_EVERY_MS = 3000;
/** In the place of a time. */
const AT_THE_EDGE = -1;

/** @param {string} key @returns {any} */
export function recall(key) {
  try {
    return JSON.parse(localStorage.getItem(`uprez.${key}`) ?? "null");
  } catch {
    return null;
  }
}

/** @param {string} key @param {unknown} value */
export function remember(key, value) {
  try {
    localStorage.setItem(`uprez.${key}`, JSON.stringify(value));
  } catch {
    // see above
  }
}

/** A short hash, since a shared link's path is a secret. The next show of a name has times of its own. */
function titleKey() {
  const name = location.pathname.replace(/index\.html$/, "") + (config.show?.id ?? "");
  return Array.from(name).reduce((hash, character) => Math.imul(hash ^ character.charCodeAt(0), 16_777_619), 0);
}

/** @returns {number[][]} Each has a key, a time, and whether that is too near an end to go on from another day. */
const positions = () => [recall("positions")].flat().filter(Array.isArray);

/** After a reload or Back, the viewer's own place counts for more than the address's. @param {number | null} linkedS */
export function startPosition(linkedS) {
  const [visit] = /** @type {PerformanceNavigationTiming[]} */ (performance.getEntriesByType("navigation"));
  const isReturn = ["reload", "back_forward"].includes(visit?.type) || Reflect.get(document, "wasDiscarded");
  const own = titleKey();
  const [, timeS, isNearAnEnd] = positions().find(([key]) => key === own) ?? [];
  if (isReturn && Number.isFinite(timeS)) return timeS === AT_THE_EDGE ? Infinity : timeS;
  return linkedS ?? (config.is_live ? Infinity : isNearAnEnd ? 0 : Number(timeS) || 0);
}

function savePosition() {
  const own = titleKey();
  const others = positions().filter(([key]) => key !== own);
  const isAtEdge = playhead.timeS === Infinity || (timeline.isLive && playhead.timeS > livePoint() - NEAR_AN_END_S);
  const timeS = video.ended ? 0 : isAtEdge ? AT_THE_EDGE : playhead.timeS;
  const isNearAnEnd = timeS < NEAR_AN_END_S || timeS > (video.duration || timeline.endS) - NEAR_AN_END_S;
  remember("positions", [...others.slice(-MAX_POSITIONS), [own, timeS, Number(isNearAnEnd)]]);
}

export function connectMemory() {
  const { volume, muted } = recall("volume") ?? {};
  if (volume >= 0 && volume <= 1) Object.assign(video, { volume, muted });
  video.addEventListener("volumechange", () => remember("volume", { volume: video.volume, muted: video.muted }));
  const speed = recall("speed");
  // A show cannot be played faster than it comes.
  if (!config.show && speed >= 0.25 && speed <= 2) video.playbackRate = video.defaultPlaybackRate = speed;
  video.addEventListener("ratechange", () => config.show || remember("speed", video.defaultPlaybackRate));
  for (const type of ["pause", "seeked"]) video.addEventListener(type, savePosition);
  addEventListener("pagehide", savePosition);
  setInterval(() => video.paused || savePosition(), SAVE_EVERY_MS);
}
