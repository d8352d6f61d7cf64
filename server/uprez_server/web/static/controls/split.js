// The split view: the plain video on the left of a line that can be dragged.

import { element, setPressed, video } from "../page.js";

const KEY_STEPS = new Map([
  ["ArrowLeft", -0.05],
  ["ArrowRight", 0.05],
]);

export class Split {
  #line = element("split-line", HTMLElement);
  #share = 0.5;
  #enhancer;

  /** @param {import("../enhance/enhancer.js").Enhancer} enhancer */
  constructor(enhancer) {
    this.#enhancer = enhancer;
    this.#line.addEventListener("pointerdown", (event) => {
      event.preventDefault();
      this.#line.setPointerCapture(event.pointerId);
    });
    this.#line.addEventListener("pointermove", ({ pointerId, clientX }) => {
      const { left, width } = element("picture", HTMLElement).getBoundingClientRect();
      if (this.#line.hasPointerCapture(pointerId)) this.#moveTo((clientX - left) / width);
    });
    video.addEventListener("zoom", () => this.#line.hidden || this.#moveTo(this.#share));
    this.#line.addEventListener("keydown", (event) => {
      const step = KEY_STEPS.get(event.key);
      if (!step) return;
      event.preventDefault();
      this.#moveTo(this.#share + step);
    });
  }

  toggle() {
    if (this.#line.hidden && !(this.#enhancer.isWanted && this.#enhancer.available)) return;
    this.#line.hidden = !this.#line.hidden;
    setPressed("split", !this.#line.hidden);
    if (!this.#line.hidden && !this.#enhancer.enabled) this.#enhancer.enabled = true;
    this.#moveTo(this.#share);
  }

  /** @param {number} share */
  #moveTo(share) {
    this.#share = Math.max(0.01, Math.min(0.99, share));
    this.#line.style.left = `${100 * this.#share}%`;
    this.#line.setAttribute("aria-valuenow", String(Math.round(100 * this.#share)));
    const [frame, shown] = [element("picture", HTMLElement), video].map((each) => each.getBoundingClientRect());
    this.#enhancer.plainShare = this.#line.hidden
      ? 0
      : (frame.left + this.#share * frame.width - shown.left) / shown.width;
  }
}
