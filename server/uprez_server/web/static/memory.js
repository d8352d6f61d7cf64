// What the browser keeps between visits. A framed or private window may refuse, and then nothing is kept.

import { timeline, video } from "./page.js";

const MAX_POSITIONS = 200;
const NEAR_AN_END_S = 5;
const SAVE_EVERY_MS = 3000;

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

/** A short hash, since a shared link's path is a secret. */
const titleKey = Array.from(location.pathname.replace(/index\.html$/, "")).reduce(
  (hash, character) => Math.imul(hash ^ character.charCodeAt(0), 16_777_619),
  0,
);

/** @returns {number[][]} Pairs of a key and a time. */
const positions = () => [recall("positions")].flat().filter(Array.isArray);

export function rememberedPosition() {
  return Number(positions().find(([key]) => key === titleKey)?.[1]) || 0;
}

function savePosition() {
  if (timeline.isLive || !video.readyState) return;
  const timeS = video.currentTime;
  const others = positions().filter(([key]) => key !== titleKey);
  const isMidway = timeS > NEAR_AN_END_S && timeS < timeline.endS - NEAR_AN_END_S;
  remember("positions", [...others.slice(-MAX_POSITIONS), ...(isMidway ? [[titleKey, timeS]] : [])]);
}

export function connectMemory() {
  const { volume, muted } = recall("volume") ?? {};
  if (volume >= 0 && volume <= 1) Object.assign(video, { volume, muted });
  video.addEventListener("volumechange", () => remember("volume", { volume: video.volume, muted: video.muted }));
  for (const type of ["pause", "seeked"]) video.addEventListener(type, savePosition);
  addEventListener("pagehide", savePosition);
  setInterval(() => video.paused || savePosition(), SAVE_EVERY_MS);
}
