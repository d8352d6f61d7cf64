// What the viewer saw, frame by frame.

import { strengthAt } from "../enhance/hints.js";
import { nowS, timeline, video } from "../page.js";

/**
 * @typedef {import("../page.js").ModelEntry} ModelEntry
 * @typedef {import("../engine/stream.js").Segment} Segment
 * @typedef {{segment: Segment, playedS: number, stallS: number, delayS?: number, frames: Frame[]}} Play One run through a segment.
 */

/** A frame that the page was told of, with those just before it that it was not. */
export class Frame {
  /** @type {ModelEntry | undefined} */
  model;
  costMs = 0;
  strength = 1;
  /** The canvas still showed an earlier frame. */
  dropped = false;
  bypassed = false;
  /** Frames before this one that the video element showed with no word to the page. */
  missed = 0;
  /** Frames before those that nobody saw. */
  lost = 0;

  /** @param {number} number In its segment. @param {number} fps */
  constructor(number, fps) {
    this.number = number;
    this.fps = fps;
  }

  /** @param {ModelEntry} [model] */
  markSeen(model = this.model) {
    this.model = model;
    this.dropped = false;
  }

  /** The missed frames lay under the canvas. */
  hideMissed() {
    this.lost += this.missed;
    this.missed = 0;
  }
}

export class Session {
  /** @type {Play[]} */
  plays = [];
  /** @type {{at_s: number, kind: string, message: string}[]} */
  events = [];
  /** @type {(frame: Frame) => void} */
  onFrame = () => {};
  #presented = 0;
  /** Whether the next frame follows on from the last. */
  #continues = false;
  /** @type {number | undefined} */
  #stalledAtS;
  #stallS = 0;

  /** @param {import("../engine/stream.js").Stream} stream */
  constructor(stream) {
    this.stream = stream;
    stream.onEvent = (kind, message) => this.events.push({ at_s: nowS(), kind, message });
    video.addEventListener("seeking", () => {
      this.#continues = false;
      if (this.plays.length) stream.onEvent("seek", `to ${video.currentTime.toFixed(1)} s`);
    });
    document.addEventListener("visibilitychange", () => (this.#continues = false));
    video.addEventListener("waiting", () => (this.#stalledAtS ??= this.#continues ? nowS() : undefined));
    for (const type of ["playing", "pause", "seeking"]) video.addEventListener(type, () => this.#endStall());
    /** @type {VideoFrameRequestCallback} */
    const watch = (_, metadata) => {
      video.requestVideoFrameCallback(watch);
      this.#add(metadata);
    };
    video.requestVideoFrameCallback?.(watch);
  }

  get rung() {
    return (this.plays.at(-1)?.segment ?? this.stream.segmentAt(video.currentTime))?.rung;
  }

  /** The middle of the frame on screen, from which a seek of one frame lands on the next for certain. */
  get frameMiddleS() {
    const play = this.plays.at(-1);
    const frame = play?.frames.at(-1);
    if (!play || !frame || !this.#continues) return video.currentTime;
    return play.segment.startS + (frame.number + 0.5) / frame.fps;
  }

  /** For when the hints arrive after a frame that is paused on. */
  repeatFrame() {
    const play = this.plays.at(-1);
    const frame = play?.frames.at(-1);
    if (!play || !frame || !video.paused) return;
    frame.strength = strengthAt(play.segment.rung.name, play.segment.firstFrame + frame.number);
    this.onFrame(frame);
  }

  #endStall() {
    this.#stallS += nowS() - (this.#stalledAtS ?? nowS());
    this.#stalledAtS = undefined;
  }

  /** @param {VideoFrameCallbackMetadata} metadata */
  #add({ mediaTime, presentedFrames }) {
    let play = this.plays.at(-1);
    const segment = this.stream.segmentAt(mediaTime) ?? play?.segment;
    if (!segment) return;
    const frame = new Frame(Math.max(0, Math.round((mediaTime - segment.startS) * segment.rung.fps)), segment.rung.fps);
    frame.strength = strengthAt(segment.rung.name, segment.firstFrame + frame.number);
    const last = play?.segment === segment && this.#continues ? play.frames.at(-1) : undefined;
    if (last && frame.number <= last.number) return this.onFrame(last);
    if (this.#continues) {
      const gap = frame.number - (last?.number ?? -1) - 1;
      frame.missed = Math.max(0, Math.min(gap, presentedFrames - this.#presented - 1));
      frame.lost = gap - frame.missed;
    }
    if (!play || !last) this.plays.push((play = { segment, playedS: nowS(), stallS: 0, frames: [] }));
    if (timeline.isLive && segment.dateS) play.delayS ??= Date.now() / 1000 - segment.dateS - frame.number / frame.fps;
    play.frames.push(frame);
    play.stallS += this.#stallS;
    [this.#stallS, this.#presented, this.#continues] = [0, presentedFrames, true];
    this.onFrame(frame);
  }
}
