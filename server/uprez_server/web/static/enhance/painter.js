// Choose what to draw. What a frame changes gets the best model that keeps up, and what then stays gets the best of all.

import { sleep, video } from "../page.js";
import { Governor, PLAIN_CANVAS, VIDEO_ELEMENT } from "./governor.js";
import { Models } from "./models.js";
import { Renderer } from "./renderer.js";

/**
 * @typedef {import("../page.js").ModelEntry} ModelEntry
 *
 * @typedef {object} Subject The frame on screen.
 * @property {ModelEntry[]} models From the least gain up. None while enhancement is off.
 * @property {(model: ModelEntry) => number} strengthOf
 * @property {number} intervalMs The time that it has to be enhanced in.
 * @property {boolean} isStill Whether it is paused, or known to last long.
 */

/** A frame that takes this many times its share is given up, and what it changed is shown plain. */
const GIVE_UP_LOAD = 2;
/** By the device's speed, which is only an estimate. */
const HOPELESS_ESTIMATE = 4;
const SLICE_MS = 40;
/** While frames come, a slice must leave room for the next. */
const SPARE_SLICE_MS = 12;
/** A part of the picture that has not changed for so long is taken to stay. */
const STAY_MS = 500;
const LEAST_STAYING_SHARE = 0.5;

export class Painter {
  /** @type {Map<string, Governor>} */
  governors = new Map();
  /** Of the last frame that changed anything. */
  #changedShare = 1;

  /** @param {WebGL2RenderingContext} gl @param {ModelEntry | undefined} fixed @param {() => boolean} hasHeadroom */
  constructor(gl, fixed, hasHeadroom) {
    this.renderer = new Renderer(gl);
    this.models = new Models(gl, this.renderer, fixed, hasHeadroom);
  }

  /** The model that drew most of the picture. Nothing if half of it is stale; or, when paused, any. */
  get model() {
    /** @type {Map<ModelEntry | undefined, number>} */
    const counts = new Map();
    const marks = this.renderer.tiles?.marks ?? [];
    for (const mark of marks) counts.set(mark?.model, (counts.get(mark?.model) ?? 0) + 1);
    if ((counts.get(undefined) ?? 0) > (video.paused ? 0 : marks.length / 2)) return undefined;
    counts.delete(undefined);
    return [...counts].toSorted((first, second) => second[1] - first[1])[0]?.[0];
  }

  /**
   * Takes the video's frame, and enhances what it changed if there is time.
   * @param {Subject} subject @param {number} scale @param {boolean} isLate @param {(hasChanged: boolean) => void} present
   * @returns {Promise<boolean>} False if not even the plain canvas keeps up, and so nothing was done.
   */
  async paint(subject, scale, isLate, present) {
    const { models, strengthOf, intervalMs, isStill } = subject;
    const { renderer } = this;
    const governor = this.#governorFor(models);
    const started = performance.now();
    const level = video.paused ? PLAIN_CANVAS : governor.choose(started, (index) => this.#isReady(subject, index));
    if (level === VIDEO_ELEMENT && !isStill) return false;
    const share = await renderer.take(
      scale,
      video.paused ? "always" : !models.length ? "never" : isStill ? "always" : "paced",
    );
    this.#changedShare = share || this.#changedShare;
    const treatment = share && level >= 0 && this.models.treatment(models[level], strengthOf(models[level]));
    const shouldStop = () => performance.now() - started > GIVE_UP_LOAD * intervalMs;
    const leftMs = treatment
      ? await renderer
          .drawChanges(treatment, HOPELESS_ESTIMATE * intervalMs, { sliceMs: SLICE_MS, shouldStop })
          .catch((error) => this.models.giveUp(treatment.model, error))
      : 0;
    present(share > 0);
    if (treatment) await renderer.finish();
    // A frame that changed nothing says nothing of what a model costs.
    const load = treatment ? (performance.now() - started + (leftMs ?? 0)) / intervalMs : 0;
    const tells = !video.paused && level > VIDEO_ELEMENT && (share > 0 || isLate || level === PLAIN_CANVAS);
    if (tells) governor.report(load, isLate, performance.now());
    return true;
  }

  /**
   * Draws one piece of what stays: by the quickest model where the picture is stale, and then by the best.
   * @param {Subject} subject @param {() => Promise<boolean>} shouldStop It must wait while a frame is being painted.
   * @returns {Promise<"drawn" | "waiting" | "done">}
   */
  async refine({ models, strengthOf, isStill }, shouldStop) {
    const { renderer } = this;
    const { tiles } = renderer;
    if (!tiles || !models.length) return "done";
    const sinceMs = isStill ? Infinity : performance.now() - STAY_MS;
    const stays = (/** @type {number} */ at) => tiles.changedMs[at] <= sinceMs;
    if (tiles.share(stays) < LEAST_STAYING_SHARE) return "waiting";
    for (const model of new Set([models[0], models[models.length - 1]])) {
      const treatment = this.models.treatment(model, strengthOf(model));
      const isBest = model === models.at(-1);
      const needs = (/** @type {number} */ at) => !tiles.marks[at] || (isBest && tiles.marks[at] !== treatment);
      const rect = renderer.nextPiece(model, (at) => stays(at) && needs(at));
      if (!rect) continue;
      void this.models.fetch(model, model === models[0]);
      if (!treatment) return "waiting";
      const pacing = isStill
        ? { sliceMs: SLICE_MS, shouldStop }
        : { sliceMs: SPARE_SLICE_MS, shouldStop: () => sleep(SPARE_SLICE_MS).then(shouldStop) };
      await renderer.drawPiece(rect, treatment, pacing).catch((error) => this.models.giveUp(model, error));
      return "drawn";
    }
    return tiles.share(stays) < 1 ? "waiting" : "done";
  }

  /** @param {ModelEntry[]} models */
  #governorFor(models) {
    const names = models.map(({ name }) => name);
    const key = [video.videoWidth, video.videoHeight, Math.round(4 * video.playbackRate), ...names].join();
    const governor = this.governors.get(key) ?? new Governor(models.map(({ macs }) => macs));
    this.governors.set(key, governor);
    return governor;
  }

  /** It is fetched only if it has a chance of keeping up. @param {Subject} subject @param {number} index */
  #isReady({ models, intervalMs }, index) {
    const costMs = this.#changedShare * this.models.wholeFrameMs(models[index]);
    if (this.models.fixed || costMs < GIVE_UP_LOAD * intervalMs) void this.models.fetch(models[index], !index);
    return !!this.models.treatment(models[index], 1);
  }
}
