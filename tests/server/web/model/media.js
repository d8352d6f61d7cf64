// A video element and Media Source Extensions, with the rules of their specifications that an engine can break.

import assert from "node:assert/strict";
import { Element } from "./dom.js";
import { labelOf } from "./origin.js";

const TICK_S = 0.05;
const APPEND_MS = 3;
const SLACK_S = 0.01;

const failure = (name) => new DOMException("", name);
const timeRanges = (spans) => ({ length: spans.length, start: (at) => spans[at][0], end: (at) => spans[at][1] });

function joined(spans) {
  const ranges = [];
  for (const [startS, endS] of spans.toSorted((first, second) => first[0] - second[0])) {
    if (startS < ranges.at(-1)?.[1] + SLACK_S) ranges.at(-1)[1] = Math.max(endS, ranges.at(-1)[1]);
    else ranges.push([startS, endS]);
  }
  return ranges;
}

class SourceBuffer {
  updating = false;
  /** The labels of those that it holds, in order of time. */
  fragments = [];
  spans = [];

  constructor(source) {
    this.source = source;
  }

  get buffered() {
    if (this.source.readyState === "closed") throw failure("InvalidStateError");
    return timeRanges(this.spans);
  }

  #update(change) {
    if (this.updating || this.source.readyState === "closed" || video.error) throw failure("InvalidStateError");
    this.source.readyState = "open";
    this.updating = true;
    setTimeout(() => {
      if (this.source.readyState !== "closed") change();
      this.spans = joined(this.fragments.map(({ startS, endS }) => [startS, endS]));
      this.updating = false;
      this.onupdateend?.();
    }, APPEND_MS);
  }

  appendBuffer(bytes) {
    const label = labelOf(bytes);
    const heldS = this.spans.reduce((sum, [startS, endS]) => sum + endS - startS, 0);
    if (heldS > video.roomS) throw failure("QuotaExceededError");
    this.#update(() => {
      if (!label) return void (this.hasInit = true);
      if (video.rejects(label)) {
        this.onerror?.();
        return video.breakDown();
      }
      const overlaps = ({ startS, endS }) => startS < label.endS - SLACK_S && label.startS + SLACK_S < endS;
      assert(!this.fragments.some(overlaps), `frames at ${label.startS} s were overwritten`);
      const before = this.fragments.find(({ endS }) => Math.abs(endS - label.startS) < SLACK_S);
      assert(label.isKey || before?.rung === label.rung, `the frames at ${label.startS} s have no keyframe`);
      this.fragments.push(label);
    });
  }

  /** It reaches to the next keyframe. */
  remove(fromS, toS) {
    if (!(fromS <= this.source.duration && fromS < toS)) throw new TypeError("a range outside the title");
    this.#update(() => {
      const untilS = Math.min(...this.fragments.map((each) => (each.isKey && each.startS >= toS ? each.startS : 1e9)));
      this.fragments = this.fragments.filter(({ startS }) => startS < fromS || startS >= untilS);
    });
  }
}

export class MediaSource extends EventTarget {
  static isTypeSupported = () => true;
  readyState = "closed";
  buffers = [];
  liveRange = [Infinity, 0];
  #duration = NaN;

  get duration() {
    return this.#duration;
  }

  set duration(durationS) {
    if (this.readyState !== "open" || this.buffers.some(({ updating }) => updating)) throw failure("InvalidStateError");
    this.#duration = durationS;
  }

  addSourceBuffer() {
    return this.buffers[this.buffers.push(new SourceBuffer(this)) - 1];
  }

  setLiveSeekableRange(...range) {
    this.liveRange = range;
  }

  endOfStream() {
    this.duration = Math.max(...this.buffers.flatMap(({ spans }) => spans.flat()));
    this.readyState = "ended";
  }
}

class Video extends Element {
  volume = 1;
  muted = false;
  defaultPlaybackRate = 1;
  textTracks = [];
  // What a test may set.
  mayPlay = true;
  roomS = Infinity;
  seekS = 0.05;
  rejects = () => false;
  cannotDecode = () => false;
  #timeS;
  #played;
  #seekLeftS;
  #onFrame;

  constructor() {
    super();
    this.close();
    setInterval(() => this.#tick(), 1000 * TICK_S);
  }

  /** As a new source does, or Safari when the page is left. */
  close() {
    if (this.source) this.source.readyState = "closed";
    Object.assign(this, { source: undefined, readyState: 0, paused: true, seeking: false, error: null });
    Object.assign(this, { videoWidth: 0, videoHeight: 0, playbackRate: this.defaultPlaybackRate });
    this.#timeS = 0;
    this.#played = [];
    this.#send("emptied");
  }

  set src(source) {
    this.close();
    this.source = source;
    setTimeout(() => {
      if (this.source !== source) return;
      source.readyState = "open";
      source.dispatchEvent(new Event("sourceopen"));
    });
  }

  get #spans() {
    const [first, ...others] = this.source?.buffers.map(({ spans }) => spans) ?? [];
    const within = ([startS, endS], [fromS, toS]) => [Math.max(startS, fromS), Math.min(endS, toS)];
    const common = (spans, other) => spans.flatMap((span) => other.map((each) => within(span, each)));
    return others.reduce(common, first ?? []).filter(([startS, endS]) => startS < endS);
  }

  get buffered() {
    return timeRanges(this.#spans);
  }

  get played() {
    return timeRanges(joined(this.#played));
  }

  get duration() {
    return this.readyState ? this.source.duration : NaN;
  }

  get ended() {
    return this.source?.readyState === "ended" && !this.seeking && this.#timeS >= this.duration - SLACK_S;
  }

  /** The label of the fragment on screen. */
  get shown() {
    const timeS = this.#timeS + SLACK_S;
    return this.source?.buffers[0]?.fragments.find(({ startS, endS }) => startS <= timeS && timeS < endS);
  }

  get currentTime() {
    return this.#timeS;
  }

  set currentTime(timeS) {
    assert(Number.isFinite(timeS), `a seek to ${timeS}`);
    if (!this.readyState) return void (this.#timeS = timeS);
    const ends = this.duration === Infinity ? [...this.source.liveRange, ...this.#spans.flat()] : [0, this.duration];
    this.#timeS = Math.max(Math.min(...ends), Math.min(timeS, Math.max(...ends)));
    this.seeking = true;
    this.#seekLeftS = this.seekS;
    this.#send("seeking");
  }

  async play() {
    if (!this.mayPlay) throw failure("NotAllowedError");
    if (this.ended) this.currentTime = 0;
    if (this.paused) this.#send("play");
    this.paused = false;
  }

  pause() {
    if (!this.paused) this.#send("pause");
    this.paused = true;
  }

  breakDown() {
    this.error = { message: "decode error" };
    const { source } = this;
    setTimeout(() => this.source === source && this.dispatchEvent(new Event("error")));
  }

  canPlayType = () => "";
  getVideoPlaybackQuality = () => ({ droppedVideoFrames: 0 });
  requestVideoFrameCallback = (callback) => (this.#onFrame = callback);

  #send(type) {
    setTimeout(() => this.dispatchEvent(new Event(type)));
  }

  #tick() {
    if (this.error || !this.source?.buffers.length || !this.source.buffers.every(({ hasInit }) => hasInit)) return;
    if (!this.readyState) {
      this.readyState = 1;
      this.#send("loadedmetadata");
      if (this.#timeS) this.currentTime = this.#timeS;
    }
    const fromS = this.#timeS;
    const endS = this.#spans.find((span) => span[0] - SLACK_S <= fromS && fromS <= span[1] + SLACK_S)?.[1] ?? 0;
    const hasFuture = endS > fromS + 0.1 || (this.source.readyState === "ended" && endS >= this.duration - SLACK_S);
    if (!this.paused && hasFuture !== this.readyState > 2) this.#send(hasFuture ? "playing" : "waiting");
    this.readyState = hasFuture ? 4 : endS ? 2 : 1;
    if (!hasFuture) return;
    if (this.seeking) {
      if ((this.#seekLeftS -= TICK_S) > 0) return;
      this.seeking = false;
      this.#send("seeked");
    } else if (!this.paused) {
      this.#timeS = Math.min(endS, fromS + TICK_S * this.playbackRate);
      if (this.#played.at(-1)?.[1] === fromS) this.#played.at(-1)[1] = this.#timeS;
      else this.#played.push([fromS, this.#timeS]);
      if (Math.floor(4 * fromS) !== Math.floor(4 * this.#timeS)) this.#send("timeupdate");
      if (this.ended) this.pause();
    }
    const { shown } = this;
    if (!shown) return;
    if (this.cannotDecode(shown)) return this.breakDown();
    if (shown.width !== this.videoWidth || shown.height !== this.videoHeight) this.#send("resize");
    Object.assign(this, { videoWidth: shown.width, videoHeight: shown.height });
    this.#onFrame?.(0, { mediaTime: this.#timeS, presentedFrames: 0 });
  }
}

Object.assign(Video.prototype, { HAVE_CURRENT_DATA: 2, HAVE_FUTURE_DATA: 3 });
export const video = new Video();
