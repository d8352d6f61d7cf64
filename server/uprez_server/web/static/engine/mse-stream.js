// Play a title that uprez wrote, on demand or live. This is a tenth of hls.js, which a thin link cannot wait for.
//
// A loader for each track fills the buffer. This module says whose turn it is, and when what has come may play.

import { config, fail, firstTimeline, leadS, livePoint, notify, nowS, timeline, toast, video } from "../page.js";
import { playhead } from "../playhead.js";
import { bufferGoalS, isLongSegment, mayPlay } from "./abr.js";
import { Damage } from "./damage.js";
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
/** However little room the browser has. */
const LEAST_GOAL_S = 5;
/** A show moves on while its first fragments come. The start waits so long for the loader to catch up. */
const MAX_JOINING_S = 3;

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
  damage = new Damage();
  /** @type {number | undefined} When the fragments that are held back first reached the playhead. */
  #playableAtS;
  /** The live point, when the loader was sent there. */
  #joinedS = NaN;
  /** As much as the browser has room for. */
  #mostAheadS = Infinity;
  /** Where another script has sent the video element while it was empty. */
  #earlySeekS = 0;
  /** @type {Promise<boolean> | undefined} */
  #reopening;
  #buffer;
  #chooser;
  #readRungs;

  /**
   * @param {string} url @param {Rung[]} rungs
   * @param {(isNew: boolean) => Promise<Rung[] | undefined>} readRungs Reads the title again. Nothing if it is the same.
   */
  constructor(url, rungs, readRungs) {
    this.playlists = new Playlists(config.playlists, url);
    this.#chooser = new RungChooser(rungs, this.playlists);
    this.#readRungs = readRungs;
    this.#buffer = this.#open(playhead.timeS);
    for (const type of ["seeking", "pendingseek"]) video.addEventListener(type, () => this.#followSeek());
    video.addEventListener("error", () => this.#recover(new Error(video.error?.message)));
    setInterval(() => this.update(), POLL_MS);
  }

  get rungs() {
    return this.#chooser.rungs;
  }

  get playheadS() {
    // What has left a live show's window can still be played from the buffer.
    const firstS = Math.min(timeline.startS, Math.max(...this.loaders.map(({ track }) => track.startS)));
    return Math.max(playhead.timeS, firstS, leadS());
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
    if (isPartial || track.decoderReaches(this.playheadS, track.loadedS)) return true;
    if (aheadS > this.#mostAheadS) return false;
    if (timeline.isLive) return true;
    if (aheadS > bufferGoalS(this.rungs[0], throughput.bps)) return false;
    if (track === own) return !shared || aheadS < this.#aheadS(shared) + VIDEO_LEAD_S;
    return aheadS < this.#aheadS(own) || (aheadS < AUDIO_LEAD_S && this.state === "flowing");
  }

  /**
   * A start that lies outside the title, or a show that has begun again.
   * @param {import("./playlist.js").Playlist} playlist
   */
  followPlaylist({ isLive, endS, targetS }) {
    if (isLive) this.#buffer.showLiveWindow();
    if (playhead.isPending && playhead.timeS > timeline.endS + TIME_SLACK_S) {
      playhead.moveTo(timeline.isLive ? (this.#joinedS = livePoint()) : 0);
    } else if (playhead.isPending && playhead.timeS && playhead.timeS < this.playheadS - 1) {
      toast("That part of the show is no longer kept");
      playhead.moveTo(this.playheadS);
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

  /**
   * Reads the title again, in case it has been replaced.
   * @param {boolean} isNew Whether it is known to have been. @returns {Promise<boolean>} Whether it is there.
   */
  reopen(isNew = false) {
    if (this.#reopening && !isNew) return this.#reopening;
    return (this.#reopening = this.#readRungs(isNew)
      .then((rungs) => {
        this.playlists.forget();
        if (rungs) this.#replace(rungs);
        return true;
      })
      .catch(() => false)
      .finally(() => (this.#reopening = undefined)));
  }

  /** To be called when anything may have changed. */
  update() {
    if (this.state === "failed") return;
    if (this.#buffer.hasClosed) return this.#recover(new Error("the media source has closed"));
    if (!video.readyState && video.currentTime !== this.#earlySeekS) {
      if ((this.#earlySeekS = video.currentTime) && playhead.isPending) playhead.moveTo(video.currentTime);
    }
    this.damage.follow(playhead.timeS);
    this.#skipDamage();
    notify("link", (this.bufferS < 1 && this.loaders.find(({ trouble }) => trouble)?.trouble) || "");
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

  /** @param {Rung[]} rungs */
  #replace(rungs) {
    this.#chooser.rungs = rungs;
    this.#chooser.fixed = rungs.find(({ name }) => name === this.#chooser.fixed?.name);
    this.damage = new Damage();
    Object.assign(timeline, firstTimeline());
    fail("");
    this.#restartAt(config.is_live ? Infinity : playhead.timeS);
  }

  /** @param {number} startS */
  #open(startS) {
    const { audio } = this.rungs[0];
    const types = [this.rungs[0], ...(audio ? [audio] : [])].map(mimeType);
    const buffer = new MediaBuffer(types, (error) => this.#recover(error));
    buffer.hold();
    playhead.hold(startS);
    this.state = "seeking";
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
    const heldS = nowS() - (this.#playableAtS ??= nowS());
    if (playhead.isPending && playhead.timeS === this.#joinedS) {
      const edgeS = timeline.endS + (nowS() - timeline.grewS) - timeline.holdBackS;
      if (track.loadedS < edgeS + MAX_GAP_S && heldS < MAX_JOINING_S) return false;
      playhead.moveTo(Math.max(playheadS, Math.min(edgeS, track.loadedS - MAX_GAP_S)));
    }
    if (!segment || video.paused || timeline.isLive) return true;
    const sample = transfer?.bytes && linkSample(transfer.url, transfer.bytes, transfer.requestedS);
    return mayPlay(this.rungs[0], {
      linkBps: sample && transfer.elapsedS > 1 ? (8 * sample.bytes) / sample.durationS : throughput.bps,
      bufferS,
      heldS,
      targetS: this.playlists.targetS(segment.rung),
      next: this.playlists.segmentAt(segment.rung, segment.endS),
    });
  }

  #flow() {
    if (this.state === "seeking") this.#buffer.enqueue(() => playhead.release((this.ownSeekS = this.playheadS)));
    this.state = "flowing";
    this.#buffer.release();
  }

  #followSeek() {
    if (this.state === "failed") return;
    for (const loader of this.loaders) if (!loader.leadsTo(this.playheadS)) this.reload(loader);
  }

  #skipDamage() {
    const { playheadS, damage } = this;
    const isStuck = video.readyState < video.HAVE_FUTURE_DATA && !video.paused;
    const span = damage.skippedAt(playheadS) ?? (isStuck ? damage.skippedAt(playheadS + MAX_GAP_S) : undefined);
    if (!span) return;
    if (!timeline.isLive && span.endS > timeline.endS - MAX_GAP_S) return this.#giveUp();
    toast("A damaged part was skipped");
    playhead.moveTo((this.ownSeekS = span.endS + TIME_SLACK_S));
  }

  #skipGap() {
    const { buffered, currentTime } = video;
    for (let at = 0; at < buffered.length; at++) {
      const gapS = buffered.start(at) - currentTime;
      if (gapS > TIME_SLACK_S && gapS < MAX_GAP_S) video.currentTime = this.ownSeekS = buffered.start(at) + 0.001;
    }
  }

  /** From a decode error, a failed append or a source that has closed. @param {Error} error */
  #recover(error) {
    if (this.state === "failed") return;
    this.onEvent("damage", error.message || error.name);
    const { playheadS } = this;
    const isFull = error.name === "QuotaExceededError";
    if (isFull) this.#mostAheadS = Math.max(LEAST_GOAL_S, Math.min(this.#mostAheadS, this.bufferS) / 2);
    const isBlameless = isFull || (this.#buffer.hasClosed && !video.error);
    const appended = isBlameless ? undefined : this.loaders.find(({ track }) => track.appending)?.track.appending;
    const segment = appended ?? this.segmentAt(playheadS) ?? { startS: playheadS, endS: playheadS };
    if (this.damage.add(segment, !!appended)) this.#restartAt(playheadS);
    else this.#giveUp();
  }

  #giveUp() {
    this.state = "failed";
    this.#stopLoading();
    fail(`This browser could not decode the ${this.rungs[0].width ? "video" : "audio"}.`);
  }

  #stopLoading() {
    for (const loader of this.loaders) loader.stop();
    this.#buffer.abandon();
  }

  /** With a new media source. @param {number} timeS */
  #restartAt(timeS) {
    this.#stopLoading();
    this.#buffer = this.#open(timeS);
  }
}
