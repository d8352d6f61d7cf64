// Play a title that uprez wrote, on demand or live. This is a tenth of hls.js, which a thin link cannot wait for.
//
// A loader for each track fills the buffer. This module says whose turn it is, and when what has come may play.

import { LEAD_S, config, fail, livePoint, nowS, timeline, video } from "../page.js";
import { bufferGoalS, isLongSegment, mayPlay } from "./abr.js";
import { linkSample, throughput } from "./link.js";
import { mimeType } from "./master.js";
import { MediaBuffer } from "./media-buffer.js";
import { Playlists, TIME_SLACK_S } from "./playlists.js";
import { RungChooser } from "./rung-chooser.js";
import { POLL_MS, SegmentLoader } from "./segment-loader.js";
import { MAX_GAP_S, Track } from "./track.js";

/**
 * @typedef {import("./master.js").Rung} Rung
 * @typedef {import("./stream.js").Stream} Stream
 *
 * @typedef {"seeking" | "stalled" | "flowing" | "failed"} State In the first two, fragments are held back until there
 *   are enough to play on. After `seeking` a run is new, and the video element is sent to the playhead to decode it.
 */

/** The video may be so far ahead of its audio, since its bits come in bursts. */
const VIDEO_LEAD_S = 30;
/** While it plays, audio is fetched so far ahead even if the video is late. */
const AUDIO_LEAD_S = 10;
const MAX_DECODER_RESETS = 2;

/** @implements {Stream} */
export class MseStream {
  name = "uprez";
  clockOffsetS = 0;
  ownSeekS = NaN;
  /** @type {Stream["onEvent"]} */
  onEvent = () => {};
  /** @type {State} */
  state = "seeking";
  /** @type {SegmentLoader[]} The rungs', and then their audio rendition's if they have one. */
  loaders = [];
  /** @type {number | undefined} Where to start, until the video element can be told. Infinity is the live point. */
  #startS;
  /** @type {number | undefined} When the fragments that are held back first reached the playhead. */
  #playableAtS;
  #decoderResets = 0;
  #buffer;
  #chooser;
  #readRungs;

  /**
   * @param {string} url @param {Rung[]} rungs @param {number} startS
   * @param {() => Promise<Rung[]>} readRungs Reads the title again, in case it has been replaced.
   */
  constructor(url, rungs, startS, readRungs) {
    this.playlists = new Playlists(config.playlists, url);
    this.#chooser = new RungChooser(rungs, this.playlists);
    this.#readRungs = readRungs;
    this.#buffer = this.#open(startS);
    video.addEventListener("seeking", () => this.#followSeek());
    video.addEventListener("error", () => this.#resetDecoder());
    setInterval(() => this.update(), POLL_MS);
  }

  get rungs() {
    return this.#chooser.rungs;
  }

  get playheadS() {
    return Math.max(this.#startS ?? video.currentTime, timeline.startS, LEAD_S);
  }

  get bufferS() {
    return Math.min(...this.loaders.map(({ track }) => this.#aheadS(track)));
  }

  /** @param {number} timeS */
  segmentAt(timeS) {
    return this.loaders[0].track.segmentAt(timeS);
  }

  /** @param {number} timeS */
  audioAt(timeS) {
    return this.loaders[1]?.track.segmentAt(timeS)?.download;
  }

  /** Playing on until the next segment spares the audio a break, unless the viewer has paused or would wait long. */
  fixRung(/** @type {Rung | undefined} */ rung) {
    this.#chooser.fixed = rung;
    const [loader] = this.loaders;
    const others = loader.track.segments.filter((each) => rung && each.rung !== rung && each.endS > this.playheadS);
    const cut = others.find((each) => loader.track.canCutAt(each));
    const wait = { startS: this.playheadS, endS: cut?.startS ?? others.at(-1)?.endS ?? 0 };
    if (others.length && (video.paused || isLongSegment(wait))) this.reload(loader);
    else if (cut) loader.cutAt(cut);
  }

  /** The track that would run out first has the link. @param {Track} track */
  wantsMore(track) {
    const [own, shared] = this.loaders.map((loader) => loader.track);
    const aheadS = this.#aheadS(track);
    const isPartial = track.last?.loadedS !== track.last?.endS;
    if (track.hasEnd) return false;
    if (timeline.isLive || isPartial || track.decoderReaches(this.playheadS, track.loadedS)) return true;
    if (aheadS > bufferGoalS(this.rungs[0], throughput.bps)) return false;
    if (track === own) return !shared || aheadS < this.#aheadS(shared) + VIDEO_LEAD_S;
    return aheadS < this.#aheadS(own) || (aheadS < AUDIO_LEAD_S && this.state === "flowing");
  }

  /**
   * A start that lies beyond the title, or a show that has begun again.
   * @param {import("./playlist.js").Playlist} playlist
   */
  followPlaylist({ isLive, endS, targetS }) {
    if (this.#startS !== undefined && this.#startS >= timeline.endS) {
      this.#startS = timeline.isLive ? livePoint() : 0;
      this.#followSeek();
    }
    if (isLive && (this.loaders[0].track.last?.loadedS ?? this.playheadS) > endS + targetS) this.#restartAt(Infinity);
  }

  /** Begins a track's run again at the playhead. The old one plays on meanwhile. @param {SegmentLoader} loader */
  reload(loader) {
    this.#hold("seeking");
    loader.cutAt();
  }

  /** For a segment of another rung to take its place. @param {import("./track.js").Loaded} segment */
  drop(segment) {
    const [loader] = this.loaders;
    this.onEvent("abandon", segment.download.uri);
    if (loader.track.canCutAt(segment)) loader.cutAt(segment);
    else this.reload(loader);
  }

  /** Reads the title again, in case it has been replaced. @returns {Promise<boolean>} Whether it is there. */
  async reopen() {
    const before = this.rungs;
    const rungs = await this.#readRungs().catch(() => undefined);
    if (!rungs) return false;
    this.playlists.forget();
    this.#chooser.rungs = rungs;
    this.#chooser.fixed = rungs.find(({ name }) => name === this.#chooser.fixed?.name);
    const [was, is] = [before, rungs].map((each) => each.map(({ url, codecs }) => url + codecs).join());
    if (was !== is) this.#restartAt(this.playheadS);
    return true;
  }

  /** To be called when anything may have changed. */
  update() {
    if (this.state === "failed") return;
    if (this.state !== "flowing") {
      if (this.#hasEnough()) this.#flow();
    } else if (video.readyState < video.HAVE_FUTURE_DATA && this.#buffer.isIdle) {
      if (!video.paused) this.#skipGap();
      for (const loader of this.loaders) if (loader.track.hasLost(this.playheadS)) this.reload(loader);
      if (this.state === "flowing" && this.bufferS < MAX_GAP_S && !timeline.isLive) this.#hold("stalled");
    }
    // Any sooner, and the title would be cut short. The queue is empty, so all that has come has been appended.
    if (this.#buffer.isIdle && this.bufferS === Infinity) this.#buffer.end();
  }

  /** @param {Track} track */
  #aheadS(track) {
    return Math.max(0, track.loadedS - this.playheadS) / (video.playbackRate || 1);
  }

  /** @param {number} startS */
  #open(startS) {
    const { audio } = this.rungs[0];
    const types = [this.rungs[0], ...(audio ? [audio] : [])].map(mimeType);
    const buffer = new MediaBuffer(types, (error) => this.onEvent("damage", error.name));
    buffer.hold();
    this.state = "seeking";
    this.#startS = startS;
    this.#playableAtS = undefined;
    this.loaders = types.map((_, at) => new SegmentLoader(this, new Track(buffer, at), at ? undefined : this.#chooser));
    for (const loader of this.loaders) void loader.run();
    return buffer;
  }

  /** @param {"seeking" | "stalled"} state */
  #hold(state) {
    if (this.state === "failed") return;
    this.state = state;
    this.#playableAtS = undefined;
    this.#buffer.hold();
  }

  #hasEnough() {
    const { bufferS, playheadS } = this;
    const [{ track, transfer }] = this.loaders;
    if (bufferS < TIME_SLACK_S) return false;
    const segment = track.segments.findLast(({ startS }) => startS <= playheadS + TIME_SLACK_S);
    if (!segment || video.paused || timeline.isLive) return true;
    const sample = transfer?.bytes && linkSample(transfer.url, transfer.bytes, transfer.requestedS);
    return mayPlay(this.rungs[0], {
      linkBps: sample && transfer.elapsedS > 1 ? (8 * sample.bytes) / sample.durationS : throughput.bps,
      bufferS,
      heldS: nowS() - (this.#playableAtS ??= nowS()),
      targetS: this.playlists.targetS(segment.rung),
      next: this.playlists.segmentAt(segment.rung, segment.endS),
    });
  }

  #flow() {
    const buffer = this.#buffer;
    if (this.state === "seeking") {
      buffer.enqueue(() => {
        if (buffer !== this.#buffer) return;
        video.currentTime = this.ownSeekS = this.playheadS;
        this.#startS = undefined;
      });
    }
    this.state = "flowing";
    buffer.release();
  }

  #followSeek() {
    for (const loader of this.loaders) if (!loader.leadsTo(this.playheadS)) this.reload(loader);
  }

  #skipGap() {
    const { buffered, currentTime } = video;
    for (let at = 0; at < buffered.length; at++) {
      const gapS = buffered.start(at) - currentTime;
      if (gapS > TIME_SLACK_S && gapS < MAX_GAP_S) video.currentTime = this.ownSeekS = buffered.start(at) + 0.001;
    }
  }

  #resetDecoder() {
    this.onEvent("damage", video.error?.message ?? "");
    if (++this.#decoderResets <= MAX_DECODER_RESETS) return this.#restartAt(this.playheadS);
    this.state = "failed";
    for (const loader of this.loaders) loader.stop();
    fail(`This browser could not decode the ${this.rungs[0].width ? "video" : "audio"}.`);
  }

  /** With a new media source. @param {number} timeS */
  #restartAt(timeS) {
    const wasPlaying = !video.paused;
    for (const loader of this.loaders) loader.stop();
    this.#buffer = this.#open(timeS);
    if (wasPlaying) video.play().catch(() => {});
  }
}
