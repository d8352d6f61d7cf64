// Lay enhanced frames over the video, which plays on by itself: hiding the canvas is all it takes to fall back.
//
// Plain frames go through the canvas too, while that keeps up. Browsers convert a video element's colours in one way
// and a texture's in another, so going from one to the other would shift them.

import { importPatiently } from "../engine/download.js";
import { sideOf } from "../engine/master.js";
import { Cadence } from "./cadence.js";
import { Governor, PLAIN_CANVAS } from "./governor.js";
import { config, element, sleep, video } from "../page.js";
import { strengthAt } from "./hints.js";

/**
 * @typedef {import("../page.js").ModelEntry} ModelEntry
 * @typedef {import("../log/session.js").Frame} Frame
 * @typedef {import("./models.js").Models} Models
 * @typedef {import("./renderer.js").Renderer} Renderer
 * @typedef {{renderer: Renderer, models: Models, governors: Map<string, Governor>}} Gpu
 */

/** A frame that takes this many times its share is given up, and shown plain. */
const GIVE_UP_LOAD = 2;
const MAX_DISPLAY_FPS = 60;
/** However long a frame lasts, it has no more time than this, or a change would be shown late. */
const LONG_FRAME_MS = 100;
/** @type {WebGLContextAttributes} The picture is kept so that a screenshot can read it. */
const CONTEXT_SETTINGS = { antialias: false, depth: false, preserveDrawingBuffer: true };

/** Sends `change` when what is on screen, or a setting, has changed. */
export class Enhancer extends EventTarget {
  #canvas = element("canvas", HTMLCanvasElement);
  #enabled = true;
  /** @type {"loading" | "ready" | "lost" | "unsupported" | "refused"} Of the GPU's part of the page. */
  state = "loading";
  /** Whether any rung can be enhanced. If none can, nothing is fetched for it. */
  isWanted = false;
  #isLoadBegun = false;
  #plainShare = 0;
  #cadence = new Cadence();
  /** @type {Gpu | undefined} */
  #gpu;
  /** @type {Frame | undefined} The video element's. */
  #frame;
  /** @type {{isLive: boolean, done: Promise<void>} | undefined} The GPU has one job at a time. */
  #job;
  /** Counts the times that the work under way has become useless. */
  #epoch = 0;
  /** @type {{model: ModelEntry, costMs: number} | undefined} What the canvas shows, unless it is hidden. */
  shown;

  /** @param {ModelEntry | undefined} fixed */
  constructor(fixed) {
    super();
    this.fixed = fixed;
  }

  /** To be told of the title's rungs, and again if it is replaced. @param {import("../engine/master.js").Rung[]} rungs */
  offer(rungs) {
    this.isWanted = !!config.width && (!!this.fixed || rungs.some((rung) => sideOf(rung) <= config.max_side.x2));
    this.#frame = undefined;
    this.#gpu?.governors.clear();
    this.#epoch++;
    this.#showPlain(false);
  }

  /** Fetches the GPU's part of the page, which the video does not wait for. @param {() => boolean} hasHeadroom */
  async load(hasHeadroom) {
    if (this.#isLoadBegun) return;
    this.#isLoadBegun = true;
    const gl = /** @type {WebGL2RenderingContext | null} */ (this.#canvas.getContext("webgl2", CONTEXT_SETTINGS));
    if (!gl || !("requestVideoFrameCallback" in HTMLVideoElement.prototype)) return this.#useGpu("unsupported");
    /** @type {typeof import("./gpu.js") | undefined} */
    const parts = await importPatiently("enhance/webgl.js").catch(() => undefined);
    if (!parts) return this.#useGpu("refused");
    const { Renderer, Models } = parts.gpuParts;
    const start = () =>
      this.#useGpu("ready", {
        renderer: new Renderer(gl),
        models: new Models(gl, this.fixed, hasHeadroom),
        governors: new Map(),
      });
    start();
    this.#canvas.addEventListener("webglcontextrestored", start);
    this.#canvas.addEventListener("webglcontextlost", (event) => {
      event.preventDefault(); // asks for it back
      this.#useGpu("lost");
    });
    document.addEventListener("visibilitychange", () => this.#restart());
    video.addEventListener("seeked", () => this.#restart());
    video.addEventListener("pause", () => void this.#enhanceStill());
    video.addEventListener("play", () => this.#epoch++);
    new ResizeObserver(() => void this.#enhanceStill()).observe(video);
  }

  get available() {
    return this.state === "loading" || this.state === "ready";
  }

  /** Whether the frame is small enough, and shown large enough, for any model. */
  get applies() {
    return this.state === "loading" || !!this.#gpu?.models.candidates().length;
  }

  get enabled() {
    return this.#enabled;
  }

  set enabled(enabled) {
    this.#enabled = enabled;
    this.#restart();
  }

  /** How much of the picture, from the left, is shown as it was sent. @param {number} share */
  set plainShare(share) {
    this.#plainShare = share;
    if (this.shown && !this.#job?.isLive) this.#gpu?.renderer.present(share);
  }

  /** To be called with each frame that the video element shows. @param {Frame} frame */
  take(frame) {
    this.#frame = frame;
    frame.bypassed = !this.#enabled;
    if (video.paused) return this.#restart();
    if (!this.#canvas.hidden) frame.hideMissed();
    const isLate = this.#cadence.isLate(performance.now(), frame.lost, frame.fps * video.playbackRate, frame.ticks);
    if (this.#job?.isLive) {
      frame.dropped = true;
      void this.#job.done.then(() => (frame.dropped ? this.#redrawIfHeld() : undefined));
    } else if (this.#job || !this.#usableGpu()) this.#showPlain();
    else if (this.#gpu) this.#showLive(this.#gpu, frame, isLate);
  }

  /** @param {Enhancer["state"]} state @param {Gpu} [gpu] */
  #useGpu(state, gpu) {
    this.state = state;
    this.#gpu = gpu;
    this.#restart();
  }

  #usableGpu() {
    return this.applies && !document.hidden && video.readyState >= video.HAVE_CURRENT_DATA ? this.#gpu : undefined;
  }

  #restart() {
    this.#showPlain();
    void this.#enhanceStill();
    void this.#redrawIfHeld();
  }

  /** A frame that the canvas has missed may last for seconds, so the next one cannot be waited for. */
  async #redrawIfHeld() {
    const frame = this.#frame;
    if (!frame || video.paused) return;
    await sleep(2000 / (frame.fps * video.playbackRate));
    const gpu = this.#usableGpu();
    if (gpu && frame === this.#frame && !video.paused && !this.#job) this.#showLive(gpu, frame, false);
  }

  #showPlain(onCanvas = true) {
    const gpu = onCanvas ? this.#usableGpu() : undefined;
    gpu?.renderer.presentPlain();
    this.#frame?.markSeen();
    this.#show(undefined, !!gpu);
  }

  /** @param {Enhancer["shown"]} shown @param {boolean} onCanvas */
  #show(shown, onCanvas) {
    this.shown = shown;
    this.#canvas.hidden = !onCanvas;
    this.dispatchEvent(new Event("change"));
  }

  /** @param {Gpu} gpu @param {Frame} frame @param {boolean} isLate */
  #showLive(gpu, frame, isLate) {
    const models = this.#enabled ? gpu.models.candidates() : [];
    const key = [video.videoWidth, video.videoHeight, models[0]?.name, Math.round(4 * video.playbackRate)].join();
    const governor = gpu.governors.get(key) ?? new Governor(models.map(({ macs }) => macs));
    gpu.governors.set(key, governor);
    const level = governor.choose(performance.now(), (index) => !!gpu.models.ifLoaded(models[index]));
    const tickMs = 1000 / (frame.fps * video.playbackRate);
    const intervalMs = Math.max(1000 / MAX_DISPLAY_FPS, tickMs, Math.min(frame.ticks * tickMs, LONG_FRAME_MS));
    /** @param {number} costMs */
    const report = (costMs) => governor.report(costMs / intervalMs, isLate, performance.now());
    if (level > PLAIN_CANVAS) {
      this.#startJob(true, this.#draw(gpu, models[level], frame, GIVE_UP_LOAD * intervalMs).then(report));
    } else {
      this.#showPlain(level === PLAIN_CANVAS);
      if (level === PLAIN_CANVAS) report(0);
    }
  }

  /** A paused frame gets the quickest model, and then the best, however long that takes. */
  async #enhanceStill() {
    const epoch = ++this.#epoch;
    const [gpu, frame] = [this.#usableGpu(), this.#frame];
    if (!gpu || !frame || !video.paused) return;
    if (frame.dropped || !this.shown) this.#showPlain();
    const candidates = this.#enabled ? gpu.models.candidates() : [];
    for (const model of new Set([...candidates.slice(0, this.shown ? 0 : 1), ...candidates.slice(-1)])) {
      const network = await gpu.models.load(model);
      while (this.#job) await this.#job.done;
      if (epoch !== this.#epoch) return;
      if (network && this.shown?.model !== model) this.#startJob(false, this.#draw(gpu, model, frame, Infinity));
    }
  }

  /** @param {Frame} frame */
  #giveUp(frame) {
    frame.dropped = true;
    this.#showPlain();
  }

  /** @param {boolean} isLive @param {Promise<unknown>} work */
  #startJob(isLive, work) {
    this.#job = { isLive, done: work.then(() => (this.#job = undefined)) };
  }

  /**
   * @param {Gpu} gpu @param {ModelEntry} model @param {Frame} frame @param {number} limitMs
   * @returns {Promise<number>} The milliseconds that it took, or would have taken.
   */
  async #draw({ renderer, models }, model, frame, limitMs) {
    const [epoch, network, started] = [this.#epoch, models.ifLoaded(model), performance.now()];
    const elapsedMs = () => performance.now() - started;
    const shouldStop = () => epoch !== this.#epoch || elapsedMs() > limitMs;
    let share = 0;
    try {
      if (network) share = await renderer.render(network, model.generic ? strengthAt(frame) : 1, shouldStop);
    } catch (error) {
      console.warn(`uprez cannot run ${model.name} on this frame:`, error);
    }
    if (share < 1 || epoch !== this.#epoch) {
      if (limitMs < Infinity && epoch === this.#epoch) this.#giveUp(frame);
      return elapsedMs() / Math.max(share, 1e-3);
    }
    const shown = { model, costMs: this.shown?.costMs ?? 0 };
    renderer.present(this.#plainShare);
    this.#show(shown, true);
    frame.markSeen(model);
    await renderer.finish();
    frame.costMs = shown.costMs = elapsedMs();
    this.dispatchEvent(new Event("change"));
    return shown.costMs;
  }
}
