// Pinch to enlarge the picture, and drag to move about in it, to read small text on a phone.

import { element, stage, video } from "../page.js";

const MAX_ZOOM = 6;
/** A pinch that ends below this is taken to mean the whole picture. */
const LEAST_ZOOM = 1.1;
/** A finger that moves less is tapping. */
const TAP_PIXELS = 8;

/** The video element sends `zoom` when the picture has moved. */
export function connectZoom() {
  const [area, frame] = [element("touch-area", HTMLElement), element("picture", HTMLElement)];
  /** @type {Map<number, number[]>} Each one's place, from the picture's middle. */
  const fingers = new Map();
  let [zoom, offset, movedPixels] = [1, [0, 0], 0];

  /** @param {PointerEvent} event */
  function placeOf({ clientX, clientY }) {
    const { left, top, width, height } = frame.getBoundingClientRect();
    return [clientX - left - width / 2, clientY - top - height / 2];
  }

  function grip() {
    const [one, other = one] = fingers.values();
    return {
      middle: one.map((each, axis) => (each + other[axis]) / 2),
      span: Math.hypot(one[0] - other[0], one[1] - other[1]),
    };
  }

  function show() {
    const spare = [zoom * frame.clientWidth - area.clientWidth, zoom * frame.clientHeight - area.clientHeight];
    offset = offset.map((each, axis) => Math.sign(each) * Math.min(Math.abs(each), Math.max(0, spare[axis] / 2)));
    frame.style.setProperty("--view", zoom > 1 ? `translate(${offset[0]}px, ${offset[1]}px) scale(${zoom})` : "none");
    stage.classList.toggle("zoomed", zoom > 1);
    video.dispatchEvent(new Event("zoom"));
  }

  area.addEventListener("pointerdown", (event) => {
    if (event.pointerType !== "touch") return;
    movedPixels = fingers.size ? Infinity : 0;
    fingers.set(event.pointerId, placeOf(event));
  });
  area.addEventListener("pointermove", (event) => {
    if (!fingers.has(event.pointerId)) return;
    const before = grip();
    fingers.set(event.pointerId, placeOf(event));
    const { middle, span } = grip();
    const next = Math.max(1, Math.min(MAX_ZOOM, before.span ? (zoom * span) / before.span : zoom));
    movedPixels += Math.hypot(middle[0] - before.middle[0], middle[1] - before.middle[1]);
    offset = offset.map((each, axis) => middle[axis] - ((before.middle[axis] - each) * next) / zoom);
    zoom = next;
    show();
  });
  /** On its way down, so that the end of a gesture can be kept from being taken for a tap. @param {PointerEvent} event */
  const lift = (event) => {
    if (!fingers.delete(event.pointerId) || movedPixels <= TAP_PIXELS) return;
    event.stopPropagation();
    if (!fingers.size && zoom < LEAST_ZOOM) zoom = 1;
    show();
  };
  stage.addEventListener("pointerup", lift, { capture: true });
  stage.addEventListener("pointercancel", lift, { capture: true });
  addEventListener("resize", show);
  document.addEventListener("fullscreenchange", show);
}
