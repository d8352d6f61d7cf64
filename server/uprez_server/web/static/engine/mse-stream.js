// Play a title that uprez wrote, on demand or live. This is a tenth of hls.js, which a thin link cannot wait for.
//
// A loader for each track fills the buffer. This module says whose turn it is, and when what has come may play.

import {
  config,
  fail,
  firstTimeline,
  isQuickPage,
  leadS,
  livePoint,
  mayLoadMore,
  notify,
  nowS,
  sleep,
  stage,
  timeline,
  toast,
  video,
} from "../page.js";
import { playhead } from "../playhead.js";
import { PAUSED_GOAL_S, bufferGoalS, isLongSegment, mayPlay } from "./abr.js";
import { Damage } from "./damage.js";
import { importPatiently } from "./download.js";
import { linkSample, throughput } from "./link.js";
import { mimeType } from "./master.js";
import { MediaBuffer } from "./media-buffer.js";
import { Playlists, TIME_SLACK_S } from "./playlists.js";
import { POLL_MS, SegmentLoader } from "./segment-loader.js";
import { MAX_GAP_S, Track } from "./track.js";
import { keptRung, rememberedRung } from "./wishes.js";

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
/** A start that takes so long may need the picture to be given up. */
const SLOW_START_MS = 6000;

/** @implements {Stream} */
export class MseStream {
  name = "uprez";
  clockOffsetS = 0;
  ownSeekS = NaN;
  /** @type {Stream["onEvent"]} */
  onEvent = () => {};
  /** @type {State} */
  state = "seeking";
  /** @type {SegmentLoader[]} The rungs', and then their audio rendition's if they have one. Or that alone. */
  loaders = [];
  damage = new Damage();
  /** @type {Rung | undefined} The viewer's choice, which may be the audio rendition. */
  fixed;
  /** @type {ReturnType<typeof import("./adaptation.js").adaptationFor> | undefined} */
  adaptation;
  /** @type {Promise<unknown> | undefined} For the first choice to wait for, where it should come at once. */
  adapting;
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
  #readRungs;

  /**
   * @param {string} url @param {Rung[]} rungs
   * @param {(isNew: boolean) => Promise<Rung[] | undefined>} readRungs Reads the title again. Nothing if it is the same.
   */
  constructor(url, rungs, readRungs) {
    this.playlists = new Playlists(config.playlists, url);
    this.rungs = rungs;
    if (isQuickPage || throughput.bps) this.adapting = Promise.race([this.#adapt(), sleep(SLOW_START_MS)]);
    else void Promise.race([mayLoadMore, sleep(SLOW_START_MS)]).then(() => this.#adapt());
    this.fixed = rememberedRung(rungs);
    this.#readRungs = readRungs;
    this.#buffer = this.#open(playhead.timeS);
    for (const type of ["seeking", "pendingseek"]) video.addEventListener(type, () => this.#followSeek());
    video.addEventListener("error", () => this.#recover(new Error(video.error?.message)));
    setInterval(() => this.update(), POLL_MS);
  }

  get playheadS() {
    // What has left a live show's window can still be played from the buffer.
    const firstS = Math.min(timeline.startS, Math.max(...this.loaders.map(({ track }) => track.startS)));
    return Math.max(playhead.timeS, firstS, leadS());
  }

  /** How far ahead to fetch while it plays. */
  get goalS() {
    return Math.min(this.#mostAheadS, bufferGoalS(this.rungs[0], throughput.bps));
  }

  get #hasPicture() {
    return !this.fixed?.isShared && (this.adaptation?.picture.state ?? "on") === "on";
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
    const hadPicture = this.#hasPicture;
    this.fixed = rung;
    this.adaptation?.picture.set("on");
    if (hadPicture !== this.#hasPicture) return this.restartAt(playhead.timeS);
    if (!hadPicture) return;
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
    // A decoder may keep its last frames until the stream has ended, which takes the rest of the audio.
    if (own.hasEnd && own.decoderReaches(this.playheadS, Infinity)) return true;
    if (aheadS > (video.paused ? Math.min(PAUSED_GOAL_S, this.goalS) : this.goalS)) return false;
    if (timeline.isLive) return true;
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
    if (isLive && (this.loaders[0].track.last?.loadedS ?? this.playheadS) > endS + targetS) this.restartAt(Infinity);
  }

  /** What follows a time has left the show's window, so play jumps there once it has run out. @param {number} timeS */
  leaveWindowAt(timeS) {
    if (video.paused || this.playheadS < timeS - MAX_GAP_S) return;
    toast("That part of the show is no longer kept");
    playhead.moveTo((this.ownSeekS = Math.max(timeS, timeline.startS) + MAX_GAP_S));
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
    this.adaptation?.picture.update();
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

  async #adapt() {
    /** @type {typeof import("./adaptation.js") | undefined} */
    const parts = await importPatiently("engine/adapt.js").catch(() => undefined);
    this.adaptation = parts?.adaptationFor(this);
  }

  /** @param {Track} track */
  #aheadS(track) {
    return Math.max(0, track.loadedS - this.playheadS) / (video.playbackRate || 1);
  }

  /** @param {Rung[]} rungs */
  #replace(rungs) {
    this.rungs = rungs;
    this.fixed = keptRung(rungs, this.fixed);
    this.adaptation?.picture.set("on");
    this.damage = new Damage();
    Object.assign(timeline, firstTimeline());
    fail("");
    this.restartAt(config.is_live ? Infinity : playhead.timeS);
  }

  /** @param {number} startS */
  #open(startS) {
    const { audio } = this.rungs[0];
    const tracks = [this.#hasPicture ? this.rungs[0] : [], audio ?? []].flat();
    const types = tracks.map(mimeType);
    stage.classList.toggle("no-picture", !this.#hasPicture);
    const buffer = new MediaBuffer(types, (error) => this.#recover(error));
    buffer.hold();
    playhead.hold(startS);
    this.state = "seeking";
    this.#playableAtS = undefined;
    this.loaders = tracks.map(({ isShared }, at) => new SegmentLoader(this, new Track(buffer, at), !isShared));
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
    return mayPlay(segment.rung.isShared ? segment.rung : this.rungs[0], {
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
    if (this.damage.add(segment, !!appended)) this.restartAt(playheadS);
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
  restartAt(timeS) {
    this.#stopLoading();
    this.#buffer = this.#open(timeS);
  }
}
