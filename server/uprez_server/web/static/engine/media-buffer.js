// The video element's buffer, through Media Source Extensions, one operation after another.

import { timeline, video } from "../page.js";

const BACK_BUFFER_S = 120;
const CRAMPED_BACK_BUFFER_S = 12;

/** An iPhone has only the managed kind. @type {typeof MediaSource | undefined} */
export const Source = window.MediaSource ?? Reflect.get(window, "ManagedMediaSource");

export class MediaBuffer {
  #source = new /** @type {typeof MediaSource} */ (Source)();
  /** @type {SourceBuffer | undefined} */
  #buffer;
  #type = "";
  /** @type {ArrayBuffer | undefined} */
  #init;
  /** @type {Promise<unknown>} */
  #queue = new Promise((resolve) => this.#source.addEventListener("sourceopen", resolve, { once: true }));

  constructor() {
    video.disableRemotePlayback = true; // or a managed source never opens
    video.src = URL.createObjectURL(this.#source);
  }

  /** @param {() => unknown} operation */
  enqueue(operation) {
    const done = this.#queue.then(operation);
    this.#queue = done.catch(() => {});
    return done;
  }

  /** @param {string} type @param {ArrayBuffer} init @param {ArrayBuffer} data */
  append(type, init, data) {
    return this.enqueue(async () => {
      const buffer = (this.#buffer ??= this.#source.addSourceBuffer((this.#type = type)));
      if (type !== this.#type) buffer.changeType?.((this.#type = type));
      await this.#trim(BACK_BUFFER_S);
      if (init !== this.#init) await this.#update(() => buffer.appendBuffer(init));
      this.#init = init;
      this.#showLength();
      await this.#update(() => buffer.appendBuffer(data)).catch(async (error) => {
        if (error.name !== "QuotaExceededError") throw error;
        await this.#trim(CRAMPED_BACK_BUFFER_S);
        await this.#update(() => buffer.appendBuffer(data));
      });
    });
  }

  end() {
    return this.enqueue(() => this.#buffer && this.#source.readyState === "open" && this.#source.endOfStream());
  }

  #showLength() {
    const { buffered } = video;
    if (this.#source.readyState !== "open") return;
    const durationS = Math.max(timeline.endS, buffered.length ? buffered.end(buffered.length - 1) : 0);
    if (timeline.isLive) {
      this.#source.duration = Infinity;
      this.#source.setLiveSeekableRange(timeline.startS, durationS);
    } else if (!(this.#source.duration >= durationS && this.#source.duration < Infinity)) {
      this.#source.duration = durationS;
    }
  }

  /** @param {number} keptS */
  async #trim(keptS) {
    const untilS = video.currentTime - keptS;
    if (video.buffered.length && video.buffered.start(0) < untilS - keptS / 4) {
      await this.#update(() => this.#buffer?.remove(0, untilS));
    }
  }

  /** @param {() => void} begin */
  #update(begin) {
    return new Promise((resolve) => {
      if (this.#buffer) this.#buffer.onupdateend = resolve;
      begin();
    });
  }
}
