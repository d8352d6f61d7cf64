// Stay near a live show's edge, unless the viewer has gone back.

import { config, livePoint, nowS, onClick, setPressed, stage, timeline, toast, video } from "../page.js";
import { play, playhead } from "../playhead.js";
import { bufferedUntil } from "../time.js";

const CATCH_UP_RATE = 1.12;
const BEGIN_CATCH_UP_S = 0.25;
/** Catching up wins a second in eight. So it jumps when it is this share of the hold-back behind, or `FAR_S`. */
const JUMP_HOLD_BACKS = 0.55;
const FAR_S = 3;
/** In its first moments, a jump is not noticed. */
const SETTLING_S = 1.5;
/** A jump takes time itself. For so long after one, only `FAR_S` calls for the next. */
const AFTER_JUMP_S = 10;
/** What catching up leaves in the buffer. */
const CUSHION_S = 0.5;
/** With more than this still to fetch before the live point, it is quicker to begin again there. */
const MAX_BACKLOG_S = 5;
const CHECK_MS = 200;

let isFollowing = false;
let isOnAir = config.is_live;
let jumpedS = -Infinity;

/** A show that was killed still has a live playlist. @param {boolean} isOn */
export function setOnAir(isOn) {
  isOnAir = isOn;
  showOnAir();
}

function showOnAir() {
  stage.classList.toggle("live", isOnAir && (timeline.isLive || !timeline.readS));
}

/** Whether all that has come has been played. */
export function hasRunOut() {
  return video.ended || (!playhead.isPending && !video.seeking && bufferedUntil(video) - video.currentTime < CUSHION_S);
}

export function goToEdge() {
  if (!timeline.isLive) return toast(config.show ? "The show is not on" : "This is not a live show");
  isFollowing = true;
  playhead.moveTo(livePoint());
  play();
}

/** To be told where the viewer starts, and of their own seeks. @param {number} timeS */
export function noteSeek(timeS) {
  isFollowing = timeS === Infinity || (timeline.isLive && timeS > livePoint() - 1);
}

/** @param {number} timeS */
function jumpTo(timeS) {
  jumpedS = nowS();
  playhead.moveTo(timeS);
}

function steer() {
  const { currentTime, played } = video;
  const playedS = played.length ? played.end(played.length - 1) - played.start(0) : 0;
  const landingS = Math.min(livePoint(), bufferedUntil(video) - CUSHION_S);
  const gainS = landingS - currentTime;
  const backlogS = livePoint() - landingS;
  const hasJustJumped = nowS() - jumpedS < AFTER_JUMP_S;
  const nearS = playedS < SETTLING_S ? 2 * BEGIN_CATCH_UP_S : JUMP_HOLD_BACKS * timeline.holdBackS;
  // One jump when the backlog has come is better than several while it does. Only a new playlist shows that it has.
  const isAtEdge = backlogS < BEGIN_CATCH_UP_S && nowS() - timeline.readS < timeline.stepS;
  if (isAtEdge && gainS > (hasJustJumped ? FAR_S : Math.min(FAR_S, nearS))) jumpTo(landingS);
  else if (backlogS > MAX_BACKLOG_S && !hasJustJumped) jumpTo(livePoint());
  else if (gainS > BEGIN_CATCH_UP_S) video.playbackRate = CATCH_UP_RATE;
  else if (gainS <= 0.02) video.playbackRate = 1;
}

function follow() {
  if (!video.paused && !playhead.isPending && timeline.isLive) isFollowing ||= video.currentTime > livePoint() - 0.1;
  else if (video.paused && video.played.length) isFollowing = false;
  showOnAir();
  setPressed("live", isFollowing);
  const isMoving = !video.paused && !video.seeking && !playhead.isPending && video.defaultPlaybackRate === 1;
  if (timeline.isLive && isFollowing && isMoving) steer();
  else if (video.playbackRate === CATCH_UP_RATE) video.playbackRate = video.defaultPlaybackRate;
}

export function connectLive() {
  onClick("live", goToEdge);
  setInterval(follow, CHECK_MS);
}
