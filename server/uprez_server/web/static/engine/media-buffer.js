// The video element's buffers, through Media Source Extensions, one operation after another.

import { timeline, video } from "../page.js";

/** @typedef {import("./mp4.js").Bytes} Bytes */

/** An iPhone has only the managed kind. @type {typeof MediaSource | undefined} */
export const Source = window.MediaSource ?? Reflect.get(window, "ManagedMediaSource");

/** A track goes by its place among the types. `append`, `remove` and `end` are for operations in the queue to call. */
export class MediaBuffer {
  #source = new /** @type {typeof MediaSource} */ (Source)();
  /** @type {{buffer: SourceBuffer, type: string, init?: Bytes}[]} */
  #tracks = [];
  /** @type {Promise<unknown>} */
  #queue = new Promise((resolve) => this.#source.addEventListener("sourceopen", resolve, { once: true }));
  #waiting = 0;
  /** @type {(() => void) | undefined} */
  #release;
  #isAbandoned = false;
  #onError;

  /** @param {string[]} types @param {(error: Error) => void} onError After one, nothing more can be trusted to it. */
  constructor(types, onError) {
    this.#onError = onError;
    video.disableRemotePlayback = true; // or a managed source never opens
    const url = (video.src = URL.createObjectURL(this.#source));
    this.enqueue(() => {
      URL.revokeObjectURL(url);
      this.#tracks = types.map((type) => ({ buffer: this.#source.addSourceBuffer(type), type }));
    });
  }

  /** Safari closes the source of a page that is left, and then brings the page back. */
  get hasClosed() {
    return this.#tracks.length > 0 && this.#source.readyState === "closed";
  }

  get isIdle() {
    return !this.#waiting;
  }

  /** @param {() => unknown} operation */
  enqueue(operation) {
    this.#waiting++;
    this.#queue = this.#queue
      .then(() => this.#isAbandoned || operation())
      .catch((error) => this.#isAbandoned || this.#onError(error))
      .finally(() => this.#waiting--);
  }

  /** Drops the operations that wait, and any that come. */
  abandon() {
    this.#isAbandoned = true;
    this.release();
  }

  /** Later operations wait for `release`. */
  hold() {
    if (this.#release) return;
    const released = new Promise((resolve) => (this.#release = () => resolve(undefined)));
    this.enqueue(() => released);
  }

  release() {
    this.#release?.();
    this.#release = undefined;
  }

  /** @param {number} place @returns {[number, number][]} */
  ranges(place) {
    const buffered = this.#source.readyState === "closed" ? undefined : this.#tracks[place]?.buffer.buffered;
    return buffered ? Array.from({ length: buffered.length }, (_, at) => [buffered.start(at), buffered.end(at)]) : [];
  }

  /** @param {number} place @param {string} type @param {Bytes} init @param {Bytes} fragment */
  async append(place, type, init, fragment) {
    const track = this.#tracks[place];
    if (type !== track.type) track.buffer.changeType?.((track.type = type));
    if (init !== track.init) await this.#update(place, (buffer) => buffer.appendBuffer(init));
    track.init = init;
    this.#showLength();
    await this.#update(place, (buffer) => buffer.appendBuffer(fragment));
  }

  /** @param {number} place @param {number} startS @param {number} endS */
  async remove(place, startS, endS) {
    const isAny = this.ranges(place).some((range) => range[0] < endS && startS < range[1]);
    if (isAny) await this.#update(place, (buffer) => buffer.remove(startS, endS));
  }

  /** It cuts the title's length to what is buffered. */
  end() {
    if (this.#source.readyState === "open") this.#source.endOfStream();
  }

  /** The video element keeps seeks within what it was last told. This need not wait for the queue. */
  showLiveWindow() {
    if (this.#source.readyState === "open") this.#source.setLiveSeekableRange(timeline.startS, timeline.endS);
  }

  #showLength() {
    if (this.#source.readyState !== "open") return;
    const durationS = Math.max(timeline.endS, ...this.#tracks.flatMap((_, place) => this.ranges(place).flat()));
    if (timeline.isLive) {
      this.#source.duration = Infinity;
      this.showLiveWindow();
    } else if (!(this.#source.duration >= durationS && this.#source.duration < Infinity)) {
      this.#source.duration = durationS;
    }
  }

  /** @param {number} place @param {(buffer: SourceBuffer) => void} begin */
  #update(place, begin) {
    const { buffer } = this.#tracks[place];
    return new Promise((resolve, reject) => {
      buffer.onupdateend = resolve;
      Object.assign(buffer, { onerror: () => reject(new Error("the browser rejected a fragment")) });
      begin(buffer);
    });
  }
}
