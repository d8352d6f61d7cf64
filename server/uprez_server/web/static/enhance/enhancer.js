// Lay enhanced frames over the video, which plays on by itself: hiding the canvas is all it takes to fall back.
//
// Plain frames go through the canvas too, while that keeps up. Browsers convert a video element's colours in one way
// and a texture's in another, so going from one to the other would shift them.

import { importPatiently } from "../engine/download.js";
import { sideOf } from "../engine/master.js";
import { Cadence } from "./cadence.js";
import { config, element, sleep, video } from "../page.js";
import { isText, strengthAt } from "./hints.js";

/**
 * @typedef {import("../page.js").ModelEntry} ModelEntry
 * @typedef {import("../log/session.js").Frame} Frame
 * @typedef {import("../engine/master.js").Rung} Rung
 * @typedef {import("./painter.js").Painter} Painter
 */

const MAX_DISPLAY_FPS = 60;
/** However long a frame lasts, it has no more time than this, or a change would be shown late. */
const LONG_FRAME_MS = 100;
/** A frame that lasts so long is as good as paused. */
const STILL_FRAME_MS = 500;
const REFINE_POLL_MS = 100;
const FIRST_REMEASURE_MS = 2000;
/** @type {WebGLContextAttributes} The picture is kept, since most frames of a lesson change none of it. */
const CONTEXT_SETTINGS = { antialias: false, depth: false, preserveDrawingBuffer: true };

/** Sends `change` when what is on screen, or a setting, has changed. */
export class Enhancer extends EventTarget {
  #canvas = element("canvas", HTMLCanvasElement);
  #enabled = true;
  /** @type {"loading" | "ready" | "lost" | "unsupported" | "refused"} Of the GPU's part of the page. */
  state = "loading";
  /** @type {Rung[]} */
  #rungs = [];
  #isLoadBegun = false;
  #plainShare = 0;
  #cadence = new Cadence();
  /** @type {Painter | undefined} */
  #painter;
  /** @type {Frame | undefined} The video element's. */
  #frame;
  #takenMs = 0;
  /** @type {Promise<unknown> | undefined} One frame is painted at a time. */
  #painting;
  /** The scale of the picture that holds the current frame; 0 if none does. */
  #paintedScale = 0;
  #isRefining = false;
  /** @type {{model: ModelEntry, costMs: number} | undefined} What the canvas shows, unless it is hidden. */
  shown;

  /** @param {ModelEntry | undefined} fixed */
  constructor(fixed) {
    super();
    this.fixed = fixed;
  }

  /** To be told of the title's rungs, and again if it is replaced. @param {Rung[]} rungs */
  offer(rungs) {
    this.#rungs = rungs;
    this.#frame = undefined;
    this.#painter?.governors.clear();
    this.#hide();
  }

  /** Whether any rung can be enhanced, by the hints that have come. If none can, nothing is fetched for it. */
  get isWanted() {
    const suits = (/** @type {Rung} */ rung) =>
      sideOf(rung) <= config.max_side[rung.hints?.text?.some(([, weight]) => weight) ? "text" : "x2"];
    return !!config.width && (!!this.fixed || this.#rungs.some(suits));
  }

  /** Fetches the GPU's part of the page, which the video does not wait for. @param {() => boolean} hasHeadroom */
  async load(hasHeadroom) {
    if (this.#isLoadBegun) return;
    this.#isLoadBegun = true;
    const gl = /** @type {WebGL2RenderingContext | null} */ (this.#canvas.getContext("webgl2", CONTEXT_SETTINGS));
    if (!gl || !("requestVideoFrameCallback" in HTMLVideoElement.prototype)) return this.#usePainter("unsupported");
    /** @type {typeof import("./painter.js") | undefined} */
    const parts = await importPatiently("enhance/webgl.js").catch(() => undefined);
    if (!parts) return this.#usePainter("refused");
    const start = async () => {
      const painter = new parts.Painter(gl, this.fixed, hasHeadroom);
      await painter.renderer.measure();
      if (!gl.isContextLost()) this.#usePainter("ready", painter);
    };
    this.#canvas.addEventListener("webglcontextrestored", start);
    this.#canvas.addEventListener("webglcontextlost", (event) => {
      event.preventDefault(); // asks for it back
      this.#usePainter("lost");
    });
    await start();
    document.addEventListener("visibilitychange", () => this.#paint());
    video.addEventListener("seeked", () => this.#paint());
    video.addEventListener("zoom", () => this.#paintedScale !== (this.#models[0]?.scale ?? 0) && this.#paint());
    video.addEventListener("pause", () => this.#paint());
    new ResizeObserver(() => this.#paint()).observe(video);
    void this.#measureWhileSlow();
  }

  /** The device may only have been busy. */
  async #measureWhileSlow() {
    for (let waitMs = FIRST_REMEASURE_MS; ;) {
      await sleep(waitMs);
      const suited = this.#frame && this.#painter?.models.suited(isText(this.#frame));
      if (document.hidden || !suited?.some((model) => this.#painter?.models.isTooSlow(model))) continue;
      await this.#painter?.renderer.measure();
      this.#paint();
      waitMs *= 2;
    }
  }

  get available() {
    return this.state === "loading" || this.state === "ready";
  }

  /** Whether any model suits the frame, the size at which it is shown, and this device. */
  get applies() {
    return this.state === "loading" || this.#models.length > 0;
  }

  get isTooSlow() {
    return !this.applies && !!this.#frame && !!this.#painter?.models.suited(isText(this.#frame)).length;
  }

  get enabled() {
    return this.#enabled;
  }

  set enabled(enabled) {
    this.#enabled = enabled;
    this.#paint();
  }

  /** How much of the picture, from the left, is shown as it was sent. @param {number} share */
  set plainShare(share) {
    this.#plainShare = share;
    if (this.#paintedScale && !this.#painting) this.#present(true);
  }

  /** To be called with each frame that the video element shows. @param {Frame} frame */
  take(frame) {
    if (frame !== this.#frame) this.#takenMs = performance.now();
    this.#frame = frame;
    frame.bypassed = !this.#enabled;
    if (video.paused) return this.#paint();
    if (!this.#canvas.hidden) frame.hideMissed();
    this.#paint(this.#cadence.isLate(performance.now(), frame.lost, frame.fps * video.playbackRate, frame.ticks));
  }

  get #models() {
    return (this.#frame && this.#painter?.models.candidates(isText(this.#frame))) ?? [];
  }

  get #isPaintable() {
    return (
      !document.hidden && video.readyState >= video.HAVE_CURRENT_DATA && video.videoWidth > 0 && this.#models.length > 0
    );
  }

  /** @param {Frame} frame @returns {import("./painter.js").Subject} */
  #subject(frame) {
    const tickMs = 1000 / (frame.fps * video.playbackRate);
    return {
      models: this.#enabled ? this.#models : [],
      strengthOf: (model) => strengthAt(frame, model),
      intervalMs: Math.max(1000 / MAX_DISPLAY_FPS, tickMs, Math.min(frame.ticks * tickMs, LONG_FRAME_MS)),
      isStill: video.paused || Math.max(frame.ticks * tickMs, performance.now() - this.#takenMs) >= STILL_FRAME_MS,
    };
  }

  /** @param {Enhancer["state"]} state @param {Painter} [painter] */
  #usePainter(state, painter) {
    this.state = state;
    this.#painter = painter;
    this.#hide();
    this.#paint();
  }

  #hide() {
    this.#paintedScale = 0;
    this.#frame?.markSeen();
    this.#canvas.hidden = true;
    this.shown = undefined;
    this.dispatchEvent(new Event("change"));
  }

  /** @param {boolean} hasChanged @param {Frame} [frame] The one that the picture is of. */
  #present(hasChanged, frame = this.#frame) {
    const model = this.#enabled ? this.#painter?.model : undefined;
    if (hasChanged || this.#canvas.hidden) this.#painter?.renderer.present(this.#enabled ? this.#plainShare : 1);
    frame?.markSeen(model);
    this.#canvas.hidden = false;
    this.shown = model && { model, costMs: frame?.costMs || (this.shown?.costMs ?? 0) };
    this.dispatchEvent(new Event("change"));
  }

  #paint(isLate = false) {
    const [painter, frame] = [this.#painter, this.#frame];
    if (!painter || !frame || !this.#isPaintable) return this.#hide();
    const subject = this.#subject(frame);
    if (this.#painting) {
      frame.dropped ||= !this.#canvas.hidden;
      return void this.#painting.then(() => this.#paintIfHeld(frame, video.paused ? 0 : 2 * subject.intervalMs));
    }
    const [{ scale }, started] = [this.#models[0], performance.now()];
    const present = (/** @type {boolean} */ hasChanged) => {
      if (painter !== this.#painter || !this.#isPaintable) return;
      this.#paintedScale = scale;
      this.#present(hasChanged || subject.isStill || !this.shown, frame);
    };
    this.#painting = painter.paint(subject, scale, isLate, present).then((isPainted) => {
      this.#painting = undefined;
      if (this.shown) this.shown.costMs = frame.costMs += performance.now() - started;
      if (isPainted) return void this.#refine();
      this.#hide();
      void this.#paintIfHeld(frame, STILL_FRAME_MS + 1);
    });
  }

  /** A frame that the canvas has missed may last for seconds. @param {Frame} frame @param {number} ms */
  async #paintIfHeld(frame, ms) {
    await sleep(ms);
    if (frame === this.#frame) this.#paint();
  }

  /** Uses the time between frames, for as long as any of the picture could be better. */
  async #refine() {
    if (this.#isRefining) return;
    this.#isRefining = true;
    const isOver = async () => {
      while (this.#painting) await this.#painting;
      return !this.#enabled || !this.#isPaintable || this.#paintedScale !== this.#models[0].scale;
    };
    while (!(await isOver()) && this.#painter && this.#frame) {
      const [painter, frame, started] = [this.#painter, this.#frame, performance.now()];
      const outcome = await painter.refine(this.#subject(frame), isOver);
      if (outcome === "done") break;
      if (outcome === "waiting") {
        await sleep(REFINE_POLL_MS);
      } else {
        await painter.renderer.finish();
        if (frame === this.#frame) frame.costMs += performance.now() - started;
        if (!(await isOver())) this.#present(true, this.#frame?.dropped ? frame : this.#frame);
      }
    }
    this.#isRefining = false;
    // Its only model may have failed.
    if (this.#paintedScale && !this.#isPaintable) this.#hide();
  }
}
