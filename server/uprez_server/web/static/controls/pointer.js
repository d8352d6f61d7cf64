// The mouse and touch on the picture, and the controls' getting out of its way.

import { element, onClick, stage } from "../page.js";
import { changeVolume, seekBy, toggleFullScreen, togglePlay } from "./transport.js";

const IDLE_MS = 2500;
const DOUBLE_TAP_MS = 350;
const DOUBLE_TAP_SEEK_S = 10;
const WHEEL_VOLUME_STEP = 0.05;

const picture = element("touch-area", HTMLElement);
const settings = element("settings", HTMLElement);
let idleTimer = 0;
let lastTapMs = -Infinity;

export function showControls() {
  stage.classList.remove("idle");
  clearTimeout(idleTimer);
  idleTimer = setTimeout(() => stage.classList.toggle("idle", !!settings.hidden), IDLE_MS);
}

/** @param {boolean} open */
export function showSettings(open) {
  settings.hidden = !open;
  element("open-settings", HTMLElement).setAttribute("aria-expanded", String(open));
  showControls();
}

/** A tap shows or hides the controls, and two taps at a side seek. @param {PointerEvent} event */
function tap(event) {
  const across = event.offsetX / picture.clientWidth;
  const isDouble = event.timeStamp - lastTapMs < DOUBLE_TAP_MS;
  lastTapMs = event.timeStamp;
  if (isDouble && Math.abs(across - 0.5) > 1 / 6) seekBy(Math.sign(across - 0.5) * DOUBLE_TAP_SEEK_S);
  else if (isDouble) togglePlay();
  else if (stage.classList.contains("idle")) showControls();
  else stage.classList.add("idle");
}

export function connectPointer() {
  onClick("open-settings", () => showSettings(!!settings.hidden));
  let wasTouch = false;
  picture.addEventListener("pointerup", (event) => {
    wasTouch = event.pointerType === "touch";
    if (!settings.hidden) showSettings(false);
    else if (wasTouch) tap(event);
    else if (event.button === 0) togglePlay();
  });
  picture.addEventListener("dblclick", () => wasTouch || toggleFullScreen());
  // In the page, the wheel scrolls.
  picture.addEventListener(
    "wheel",
    ({ deltaY }) => document.fullscreenElement && changeVolume(-Math.sign(deltaY) * WHEEL_VOLUME_STEP),
    { passive: true },
  );
  stage.addEventListener("pointermove", ({ pointerType }) => pointerType === "touch" || showControls());
  stage.addEventListener("pointerdown", ({ target }) => target === picture || showControls());
  // A click would leave the focus on its button, and space would then press that again rather than pause.
  document.addEventListener("mousedown", (event) => {
    if (event.target instanceof Element && event.target.closest("button")) event.preventDefault();
  });
  stage.addEventListener("focusin", showControls);
  showControls();
}
