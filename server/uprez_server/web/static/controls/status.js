// Say what is on screen: in a sentence under the video, and in figures over it.

import { familyOf } from "../engine/master.js";
import { element, setText, stage, video } from "../page.js";
import { bufferedUntil } from "../time.js";

/**
 * @typedef {import("../enhance/enhancer.js").Enhancer} Enhancer
 * @typedef {import("../log/session.js").Session} Session
 */

const overlay = element("overlay", HTMLElement);
const overlaySwitch = element("overlay-switch", HTMLInputElement);

/** @param {Enhancer} enhancer */
export function sentence({ isWanted, state, enabled, applies, isTooSlow, shown }) {
  const side = Math.min(video.videoWidth, video.videoHeight);
  if (stage.classList.contains("no-picture")) return "Only the sound is being fetched.";
  if (!isWanted) return side ? `At ${side}p, the video is shown as it was sent.` : "";
  if (state === "unsupported")
    return "This browser has no WebGL2 to enhance with, so the video is shown as it was sent.";
  if (state === "refused") return "The enhancer could not be loaded, so the video is shown as it was sent.";
  if (state === "lost") return "The GPU is not available for now, so the video is shown as it was sent.";
  if (!enabled) return "Enhancement is off.";
  if (shown?.model.scale === 1) return `Enhanced on this device at ${side}p by ${shown.model.name}.`;
  if (shown) return `Enhanced on this device from ${side}p to ${side * shown.model.scale}p by ${shown.model.name}.`;
  if (!side || state === "loading") return "Shown as it was sent until the enhancer has been loaded.";
  if (isTooSlow) return `This device cannot enhance ${side}p in good time, so it is shown as it was sent.`;
  if (!applies) return `At this size, ${side}p is shown as it was sent.`;
  return video.paused
    ? "Enhancing this frame…"
    : "Shown as it was sent until a model keeps up. Pause to enhance a frame.";
}

/** @param {Session} session @param {Enhancer} enhancer */
function showFigures({ rung }, { shown, enabled }) {
  setText("overlay-rung", rung ? `${rung.name}, ${familyOf(rung)}` : "–");
  setText("overlay-bitrate", rung ? `${Math.round(rung.bitrateBps / 1000)} kbit/s` : "–");
  setText("overlay-model", shown ? `${shown.model.name}, ×${shown.model.scale}` : enabled ? "none" : "off");
  setText("overlay-cost", shown?.costMs ? `${shown.costMs.toFixed(shown.costMs < 100 ? 1 : 0)} ms` : "–");
  setText("overlay-time", `${video.currentTime.toFixed(2)} s`);
  setText("overlay-buffer", `${Math.round(bufferedUntil(video) - video.currentTime)} s`);
}

export function toggleOverlay() {
  overlaySwitch.click();
}

/** @param {Session} session @param {Enhancer} enhancer */
export function connectStatus(session, enhancer) {
  const show = () => {
    overlay.hidden = !overlaySwitch.checked;
    stage.classList.toggle("enhanced", !!enhancer.shown);
    // It is lit only while the picture on screen is enhanced. "mixed" is switched on, with nothing to show for it.
    const isOn = enhancer.enabled && enhancer.available;
    const button = element("enhance", HTMLButtonElement);
    button.setAttribute("aria-pressed", enhancer.shown ? "true" : isOn ? "mixed" : "false");
    button.title = `${sentence(enhancer)} (e)`;
    for (const id of ["enhance", "split"]) {
      Object.assign(element(id, HTMLButtonElement), { disabled: !enhancer.available, hidden: !enhancer.isWanted });
    }
    setText("status", sentence(enhancer));
    if (!overlay.hidden) showFigures(session, enhancer);
  };
  enhancer.addEventListener("change", show);
  overlaySwitch.addEventListener("change", show);
  for (const type of ["progress", "resize", "pause", "play", "timeupdate"]) video.addEventListener(type, show);
  show();
}
