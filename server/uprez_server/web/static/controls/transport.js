// The controls that any video has: play, seek, volume, speed and full screen.

import { noteSeek } from "./live.js";
import { LEAD_S, element, livePoint, onClick, setText, stage, timeline, toast, video } from "../page.js";
import { bufferedUntil, clockTime } from "../time.js";

const seekBar = element("seek", HTMLInputElement);
const volumeBar = element("volume", HTMLInputElement);
const speedMenu = element("speed-menu", HTMLSelectElement);
let isScrubbing = false;

function hidePoster() {
  stage.classList.add("started");
}

export function togglePlay() {
  if (video.paused) video.play().catch(() => {});
  else video.pause();
}

/** @param {number} timeS */
export function seekTo(timeS) {
  if (!video.duration) return;
  noteSeek(timeS);
  video.currentTime = Math.max(timeline.startS, Math.min(timeS, timeline.isLive ? livePoint() : video.duration));
  hidePoster();
}

/** @param {number} seconds */
export function seekBy(seconds) {
  seekTo(video.currentTime + seconds);
  toast(`${seconds < 0 ? "−" : "+"}${Math.abs(seconds)} s`);
}

/** @param {number} step */
export function changeVolume(step) {
  video.muted = false;
  video.volume = Math.max(0, Math.min(1, Math.round(100 * (video.volume + step)) / 100));
  toast(`Volume ${Math.round(100 * video.volume)}%`);
}

export function toggleMute() {
  video.muted = !video.muted;
}

/** An iPhone's own full screen shows the bare video, without enhancement, so there the stage fills the window. */
export function toggleFullScreen() {
  if (document.fullscreenElement) void document.exitFullscreen();
  else if (document.fullscreenEnabled) stage.requestFullscreen().catch(() => toast("Full screen is not allowed here"));
  else fillWindow(!document.documentElement.classList.contains("filled"));
}

/** @param {boolean} fills */
export function fillWindow(fills) {
  document.documentElement.classList.toggle("filled", fills);
  showState();
}

function showTime() {
  const { startS, isLive } = timeline;
  const endS = isLive ? livePoint() : Number.isFinite(video.duration) ? video.duration : timeline.endS;
  const share = (/** @type {number} */ timeS) => `${Math.min(100, (100 * (timeS - startS)) / (endS - startS))}%`;
  Object.assign(seekBar, { min: startS, max: endS });
  if (!isScrubbing) seekBar.valueAsNumber = video.currentTime;
  const [now, end] = [clockTime(seekBar.valueAsNumber - startS), clockTime(Math.round(endS - startS))];
  const behindS = endS - seekBar.valueAsNumber;
  const text = isLive ? (behindS > 3 ? `−${clockTime(behindS)}` : "") : `${video.ended ? end : now} / ${end}`;
  seekBar.style.setProperty("--filled", share(seekBar.valueAsNumber));
  seekBar.style.setProperty("--buffered", share(bufferedUntil(video)));
  seekBar.setAttribute("aria-valuetext", isLive ? text || "Live" : `${now} of ${end}`);
  setText("time", text);
}

function showState() {
  const isSilent = video.muted || !video.volume;
  stage.classList.toggle("paused", video.paused);
  stage.classList.toggle("waiting", video.seeking || (!video.paused && video.readyState < video.HAVE_FUTURE_DATA));
  stage.classList.toggle("muted", isSilent);
  element("play", HTMLElement).setAttribute("aria-label", video.paused ? "Play" : "Pause");
  element("mute", HTMLElement).setAttribute("aria-label", isSilent ? "Unmute" : "Mute");
  element("full-screen", HTMLElement).setAttribute(
    "aria-label",
    document.fullscreenElement || document.documentElement.matches(".filled") ? "Leave full screen" : "Full screen",
  );
  volumeBar.valueAsNumber = video.muted ? 0 : video.volume;
  volumeBar.style.setProperty("--filled", `${100 * volumeBar.valueAsNumber}%`);
  speedMenu.value = String(video.defaultPlaybackRate);
}

export function connectTransport() {
  onClick("play", togglePlay);
  onClick("start", togglePlay);
  onClick("mute", toggleMute);
  onClick("full-screen", toggleFullScreen);
  // Seeking only on release spares a thin link the segments along the way.
  seekBar.addEventListener("input", () => {
    isScrubbing = true;
    showTime();
  });
  seekBar.addEventListener("change", () => {
    isScrubbing = false;
    seekTo(seekBar.valueAsNumber);
  });
  seekBar.addEventListener("pointerup", () => setTimeout(() => (isScrubbing = false)));
  volumeBar.addEventListener("input", () => Object.assign(video, { volume: volumeBar.valueAsNumber, muted: false }));
  speedMenu.addEventListener(
    "change",
    () => (video.playbackRate = video.defaultPlaybackRate = Number(speedMenu.value)),
  );
  for (const type of ["timeupdate", "progress", "durationchange", "seeking"]) video.addEventListener(type, showTime);
  for (const type of [
    "play",
    "pause",
    "playing",
    "waiting",
    "canplay",
    "seeking",
    "seeked",
    "volumechange",
    "ratechange",
  ]) {
    video.addEventListener(type, showState);
  }
  video.addEventListener("playing", hidePoster);
  video.addEventListener("seeked", () => {
    // The loader itself seeks to where the first segment starts.
    if (video.currentTime > 0.1 + LEAD_S) hidePoster();
  });
  document.addEventListener("fullscreenchange", showState);
  showState();
}
