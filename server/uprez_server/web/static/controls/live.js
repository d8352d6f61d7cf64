// Stay near a live show's edge, unless the viewer has gone back.

import { element, livePoint, nowS, onClick, stage, timeline, toast, video } from "../page.js";
import { bufferedUntil } from "../time.js";

const CATCH_UP_RATE = 1.08;
const BEGIN_CATCH_UP_S = 0.25;
/** Further behind than this, catching up would take most of a minute. */
const JUMP_S = 3;
/** In its first moments, a jump is not noticed. */
const SETTLING_S = 1.5;
const STOPPED_S = 15;
const CHECK_MS = 200;

let isFollowing = true;

export function goToEdge() {
  if (!timeline.isLive) return toast("This is not a live show");
  isFollowing = true;
  video.currentTime = livePoint();
  video.play().catch(() => {});
}

/** To be told of the viewer's own seeks. @param {number} timeS */
export function noteSeek(timeS) {
  isFollowing = timeS > livePoint() - 1;
}

function follow() {
  const badge = element("live", HTMLButtonElement);
  const hasPlayed = video.played.length > 0;
  const playedS = hasPlayed ? video.played.end(video.played.length - 1) - video.played.start(0) : 0;
  if (video.paused && hasPlayed) isFollowing = false;
  stage.classList.toggle("live", timeline.isLive);
  badge.setAttribute("aria-pressed", String(isFollowing));
  if (timeline.isLive && nowS() - timeline.grewS > STOPPED_S && bufferedUntil(video) - video.currentTime < 0.5) {
    toast("The show has stopped. It goes on here if it comes back.");
  }
  const isSteered = timeline.isLive && isFollowing && !video.paused && !video.seeking && video.readyState > 0;
  const behindS = isSteered && video.defaultPlaybackRate === 1 ? livePoint() - video.currentTime : 0;
  const canLand = bufferedUntil(video) > livePoint() + 0.3;
  const jumpS = playedS < SETTLING_S ? 2 * BEGIN_CATCH_UP_S : JUMP_S;
  if (behindS > jumpS && (canLand || behindS > 4 * JUMP_S)) video.currentTime = livePoint();
  else if (behindS > BEGIN_CATCH_UP_S && canLand) video.playbackRate = CATCH_UP_RATE;
  else if (video.playbackRate === CATCH_UP_RATE && behindS <= 0.02) video.playbackRate = video.defaultPlaybackRate;
}

export function connectLive() {
  onClick("live", goToEdge);
  setInterval(follow, CHECK_MS);
}
