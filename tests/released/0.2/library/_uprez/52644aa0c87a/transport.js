// The controls that any video has: play, seek, volume, speed and full screen.

import { element, onClick, setText, stage, toast, video } from "./page.js";
import { bufferedUntil, clockTime } from "./time.js";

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
  video.currentTime = Math.max(0, Math.min(timeS, video.duration));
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

export function toggleFullScreen() {
  const iPhoneVideo = /** @type {{webkitEnterFullscreen?: () => void}} */ (/** @type {unknown} */ (video));
  if (document.fullscreenElement) void document.exitFullscreen();
  else if (document.fullscreenEnabled) stage.requestFullscreen().catch(() => toast("Full screen is not allowed here"));
  else iPhoneVideo.webkitEnterFullscreen?.();
}

function showTime() {
  const duration = video.duration || Number(seekBar.max);
  seekBar.max = String(duration);
  if (!isScrubbing) seekBar.valueAsNumber = video.currentTime;
  const [now, end] = [clockTime(seekBar.valueAsNumber), clockTime(Math.round(duration))];
  seekBar.style.setProperty("--filled", `${(100 * seekBar.valueAsNumber) / duration}%`);
  seekBar.style.setProperty("--buffered", `${(100 * bufferedUntil(video)) / duration}%`);
  seekBar.setAttribute("aria-valuetext", `${now} of ${end}`);
  setText("time", `${video.ended ? end : now} / ${end}`);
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
    document.fullscreenElement ? "Leave full screen" : "Full screen",
  );
  volumeBar.valueAsNumber = video.muted ? 0 : video.volume;
  volumeBar.style.setProperty("--filled", `${100 * volumeBar.valueAsNumber}%`);
  speedMenu.value = String(video.playbackRate);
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
    // hls.js may itself seek to where the first segment starts.
    const { buffered, currentTime } = video;
    if (!buffered.length || currentTime > buffered.start(0) + 0.001) hidePoster();
  });
  document.addEventListener("fullscreenchange", showState);
  showState();
}
