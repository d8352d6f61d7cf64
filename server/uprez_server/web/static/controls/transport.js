// The controls that any video has: play, seek, volume, speed and full screen.

import { noteSeek } from "./live.js";
import { config, element, leadS, livePoint, onClick, setText, stage, timeline, toast, video } from "../page.js";
import { play, playhead } from "../playhead.js";
import { bufferedUntil, clockTime } from "../time.js";

const seekBar = element("seek", HTMLInputElement);
const volumeBar = element("volume", HTMLInputElement);
const speedMenu = element("speed-menu", HTMLSelectElement);
const UNMUTED_VOLUME = 0.5;
const LIVE_CLOCK_MS = 1000;
let isScrubbing = false;

function hidePoster() {
  stage.classList.add("started");
}

export function togglePlay() {
  if (video.paused) play();
  else video.pause();
}

/** What has left a live show's window may still be in the buffer. */
function seekableRange() {
  const { buffered, duration } = video;
  const startS = Math.min(timeline.startS, buffered.length ? buffered.start(0) : Infinity);
  return [startS, timeline.isLive ? livePoint() : Number.isFinite(duration) ? duration : timeline.endS];
}

/** @param {number} timeS */
export function seekTo(timeS) {
  if (!Number.isFinite(timeS)) return; // a show's edge is not known yet
  const [startS, endS] = seekableRange();
  noteSeek(timeS);
  // The length of other people's HLS is not known at first.
  playhead.moveTo(Math.max(startS, Math.min(timeS, endS > leadS() ? endS : Infinity)));
  hidePoster();
}

/** It never goes the other way, as the ends of a live show's window would make it. @param {number} seconds */
export function seekBy(seconds) {
  const [startS, endS] = seekableRange();
  const { timeS } = playhead;
  if (timeline.isLive && seconds < 0 && timeS <= startS) return toast("The show goes no further back");
  if (timeline.isLive && seconds > 0 && timeS >= endS) return toast("This is live");
  seekTo(timeS + seconds);
  toast(`${seconds < 0 ? "−" : "+"}${Math.abs(seconds)} s`);
}

/** @param {number} step */
export function changeVolume(step) {
  video.muted = false;
  video.volume = Math.max(0, Math.min(1, Math.round(100 * (video.volume + step)) / 100));
  toast(`Volume ${Math.round(100 * video.volume)}%`);
}

export function toggleMute() {
  video.muted = !video.muted && video.volume > 0;
  if (!video.muted) video.volume ||= UNMUTED_VOLUME;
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
  const { isLive } = timeline;
  const [startS, endS] = seekableRange();
  const share = (/** @type {number} */ timeS) => `${Math.min(100, (100 * (timeS - startS)) / (endS - startS))}%`;
  Object.assign(seekBar, { min: startS, max: endS });
  if (!isScrubbing) seekBar.valueAsNumber = Math.min(playhead.timeS, endS);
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

/** @param {number} firstS Where the playhead is to start. */
export function connectTransport(firstS) {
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
  for (const type of ["timeupdate", "progress", "durationchange", "seeking", "pendingseek"]) {
    video.addEventListener(type, showTime);
  }
  setInterval(() => timeline.isLive && showTime(), LIVE_CLOCK_MS);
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
    "emptied",
  ]) {
    video.addEventListener(type, showState);
  }
  video.addEventListener("playing", hidePoster);
  // The engine's own seek, to where it starts, must leave the button that starts the video.
  video.addEventListener("seeked", () => {
    if (!config.show && Math.abs(video.currentTime - firstS) > 0.1 + leadS() && video.currentTime > 0.1 + leadS()) {
      hidePoster();
    }
  });
  document.addEventListener("fullscreenchange", showState);
  showState();
}
