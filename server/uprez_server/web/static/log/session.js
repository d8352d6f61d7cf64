// What the viewer saw, frame by frame.

import { config, nowS, timeline, video } from "../page.js";

/**
 * @typedef {import("../engine/stream.js").Download} Download
 * @typedef {import("../page.js").ModelEntry} ModelEntry
 * @typedef {import("../engine/stream.js").Segment} Segment
 *
 * @typedef {object} Play One run through a segment.
 * @property {Segment} segment
 * @property {number} playedS
 * @property {number} stallS
 * @property {number} [delayS]
 * @property {Frame[]} frames For audio alone, one that only marks time.
 * @property {Download[]} audio The segments of a separate rendition that were first heard in it.
 */

const ROUNDING_S = 0.001;

/** A frame that the page was told of, with those just before it that it was not. */
export class Frame {
  /** @type {ModelEntry | undefined} */
  model;
  costMs = 0;
  /** The canvas still showed an earlier frame. */
  dropped = false;
  bypassed = false;
  /** Frames before this one that the video element showed with no word to the page. */
  missed = 0;
  /** Frames before those that nobody saw. */
  lost = 0;

  /**
   * The one that is on screen at a time. Where its segment does not tell, it lasts a tick.
   * @param {Segment} segment @param {number} timeS
   */
  constructor(segment, timeS) {
    const { startS, endS, loadedS = endS, framesS, rung } = segment;
    const tickAt = (/** @type {number} */ atS) => Math.max(0, Math.round((atS - startS) * rung.fps));
    const place = framesS?.findLastIndex((atS) => atS <= timeS + ROUNDING_S) ?? -1;
    this.segment = segment;
    /** Ticks a second. */
    this.fps = rung.fps;
    /** From its segment's start. */
    this.tick = tickAt(framesS?.[place] ?? timeS);
    this.ticks = framesS?.[place] ? Math.max(1, tickAt(framesS[place + 1] ?? loadedS) - this.tick) : 1;
    /** In its segment. */
    this.number = place < 0 ? this.tick : place;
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
  #undisplayed = 0;
  /** @type {WeakSet<Download>} */
  #heard = new WeakSet();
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
      if (Math.abs(video.currentTime - (stream.ownSeekS ?? NaN)) < ROUNDING_S) return;
      this.#endStall();
      if (this.plays.length) stream.onEvent("seek", `to ${video.currentTime.toFixed(1)} s`);
    });
    for (const type of ["loadeddata", "timeupdate"]) video.addEventListener(type, () => this.#addAudio());
    document.addEventListener("visibilitychange", () => (this.#continues = false));
    video.addEventListener("waiting", () => (this.#stalledAtS ??= this.#continues ? nowS() : undefined));
    for (const type of ["playing", "pause"]) video.addEventListener(type, () => this.#endStall());
    /** @type {VideoFrameRequestCallback} */
    const watch = (_, metadata) => {
      video.requestVideoFrameCallback(watch);
      this.#add(metadata);
    };
    video.requestVideoFrameCallback?.(watch);
  }

  get rung() {
    const last = this.plays.at(-1)?.segment;
    return (this.#continues ? last : (this.stream.segmentAt(video.currentTime) ?? last))?.rung;
  }

  /** A time that lies in the next frame, or in the one before, for certain. @param {1 | -1} direction */
  stepS(direction) {
    const play = this.#continues ? this.plays.at(-1) : undefined;
    const segment = play?.segment ?? this.stream.segmentAt(video.currentTime);
    if (!segment || !video.videoWidth) return video.currentTime + direction / config.fps;
    const { tick, ticks, fps } = play?.frames.at(-1) ?? new Frame(segment, video.currentTime);
    const timeS = segment.startS + (direction > 0 ? tick + ticks + 0.5 : tick - 0.5) / fps;
    // A long frame whose length is not known is crossed a tick at a time.
    return direction > 0 && timeS < video.currentTime + ROUNDING_S ? video.currentTime + 1 / fps : timeS;
  }

  /** For when the enhancer or the hints arrive while a frame is on screen. */
  repeatFrame() {
    const frame = this.plays.at(-1)?.frames.at(-1);
    if (frame && video.videoWidth) this.onFrame(frame);
  }

  #endStall() {
    this.#stallS += nowS() - (this.#stalledAtS ?? nowS());
    this.#stalledAtS = undefined;
  }

  /** @param {VideoFrameCallbackMetadata} metadata */
  #add({ mediaTime, presentedFrames }) {
    const play = this.plays.at(-1);
    const segment = this.stream.segmentAt(mediaTime) ?? play?.segment;
    if (!segment) return;
    const frame = new Frame(segment, mediaTime);
    const last = play?.segment === segment && this.#continues ? play.frames.at(-1) : undefined;
    if (last && frame.tick <= last.tick) return this.onFrame(last);
    const presented = Math.max(0, presentedFrames - this.#presented - 1);
    const { droppedVideoFrames } = video.getVideoPlaybackQuality();
    if (this.#continues) {
      const following = last ? last.number + 1 : 0;
      // With no list of frames, only the browser's counts tell a long frame from several that were lost.
      const unseen = Math.min(
        frame.tick - (last ? last.tick + 1 : 0),
        presented + Math.max(0, droppedVideoFrames - this.#undisplayed),
      );
      if (!segment.framesS) frame.number = following + unseen;
      frame.missed = Math.min(frame.number - following, presented);
      frame.lost = frame.number - following - frame.missed;
    }
    this.#presented = presentedFrames;
    this.#undisplayed = droppedVideoFrames;
    const extended = this.#extend(segment, !!last);
    if (timeline.isLive && segment.dateS) {
      extended.delayS ??= Date.now() / 1000 - segment.dateS - frame.tick / frame.fps;
    }
    extended.frames.push(frame);
    this.onFrame(frame);
  }

  #addAudio() {
    if (video.seeking || video.readyState < video.HAVE_CURRENT_DATA) return;
    const segment = video.videoWidth ? undefined : this.stream.segmentAt(video.currentTime);
    if (segment) {
      const { frames } = this.#extend(segment, this.#continues && this.plays.at(-1)?.segment === segment);
      const now = new Frame(segment, video.currentTime);
      frames[0] ??= Object.assign(now, { number: 0 });
      frames[0].ticks = Math.max(1, now.tick - frames[0].tick);
    }
    const audio = this.stream.audioAt?.(video.currentTime);
    if (!audio || this.#heard.has(audio) || !this.plays.length) return;
    this.#heard.add(audio);
    this.plays.at(-1)?.audio.push(audio);
  }

  /**
   * The play that has got to here.
   * @param {Segment} segment @param {boolean} isSame Whether that is still the last one.
   */
  #extend(segment, isSame) {
    if (!isSame) this.plays.push({ segment, playedS: nowS(), stallS: 0, frames: [], audio: [] });
    const play = this.plays[this.plays.length - 1];
    play.stallS += this.#stallS;
    this.#stallS = 0;
    this.#continues = true;
    return play;
  }
}
