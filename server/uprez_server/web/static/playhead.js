// Where the viewer is, and whether they want it to play. An empty video element can tell neither.

import { video } from "./page.js";

/** @type {number | undefined} Where to start, until the video element can be told. Infinity is the live point. */
let pendingS = 0;
let lastS = 0;
let wantsPlay = false;

export const playhead = {
  get timeS() {
    return pendingS ?? (video.readyState ? (lastS = video.currentTime) : lastS);
  },

  get isPending() {
    return pendingS !== undefined;
  },

  /** The video element sends `pendingseek` if it cannot seek yet. @param {number} timeS */
  moveTo(timeS) {
    if (video.ended) wantsPlay = false; // until then, it goes on to a show's successor
    if (pendingS === undefined) return void (video.currentTime = lastS = timeS);
    pendingS = timeS;
    video.dispatchEvent(new Event("pendingseek"));
  },

  /** For when the video element has been given a new source. @param {number} timeS */
  hold(timeS) {
    pendingS = timeS;
    if (wantsPlay) play();
  },

  /** For when it can seek. @param {number} [timeS] Unless it is there already. */
  release(timeS) {
    pendingS = undefined;
    if (timeS !== undefined) this.moveTo(timeS);
  },
};

/** Where the browser wants a click first, the video stays paused, and so its button comes. */
export function play() {
  wantsPlay = true;
  video.play().catch((error) => (wantsPlay &&= error.name !== "NotAllowedError"));
}

video.addEventListener("play", () => (wantsPlay = true));
video.addEventListener("pause", () => (wantsPlay &&= !!video.error || video.ended));
video.addEventListener("timeupdate", () => playhead.timeS);
