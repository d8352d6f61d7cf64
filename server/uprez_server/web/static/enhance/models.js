// Which models suit the frame on screen, and their download, which gives way to the video's.

import { fetchText, patiently } from "../engine/download.js";
import { linkIsSpare } from "../engine/link.js";
import { Network } from "./network.js";
import { config, video } from "../page.js";

/** @typedef {import("../page.js").ModelEntry} ModelEntry */

const SPARE_BUFFER_S = 10;
const FIRST_SPARE_BUFFER_S = 5;

/** 4, 2, or 1 for a frame that is shown as it is: the rule of `uprez_content.networks.catalog.scale_for`. */
function scaleForFrame() {
  const { videoWidth, videoHeight, clientWidth, clientHeight } = video;
  const side = Math.min(videoWidth, videoHeight);
  const most = side <= config.max_side.x4 ? 4 : side <= config.max_side.x2 ? 2 : 1;
  const zoom = devicePixelRatio * Math.min(clientWidth / videoWidth, clientHeight / videoHeight);
  return Math.min(most, zoom <= 1 ? 1 : zoom <= 2 ? 2 : 4);
}

export class Models {
  /** @type {Map<string, Promise<Network | null>>} By digest, as the next is. */
  #loading = new Map();
  /** @type {Map<string, Network>} */
  #loaded = new Map();
  #gl;

  /** @param {WebGL2RenderingContext} gl @param {ModelEntry | undefined} fixed @param {() => boolean} hasHeadroom */
  constructor(gl, fixed, hasHeadroom) {
    this.hasHeadroom = hasHeadroom;
    this.#gl = gl;
    this.fixed = fixed;
  }

  /** From the least gain up. */
  candidates() {
    if (this.fixed) return [this.fixed];
    const scale = scaleForFrame();
    return config.models.filter((entry) => entry.automatic && entry.scale === scale);
  }

  /** Starts its download if need be. @param {ModelEntry} entry */
  ifLoaded(entry) {
    void this.load(entry);
    return this.#loaded.get(entry.digest);
  }

  /** Null if this GPU cannot run it. @param {ModelEntry} entry */
  load(entry) {
    const loading = this.#loading.get(entry.digest) ?? this.#download(entry).then((text) => this.#build(entry, text));
    this.#loading.set(entry.digest, loading);
    return loading;
  }

  /** The first candidate is small, and is fetched sooner. @param {ModelEntry} entry */
  #download(entry) {
    const attempt = async () => {
      if (entry === this.candidates()[0]) await linkIsSpare(FIRST_SPARE_BUFFER_S);
      else await linkIsSpare(SPARE_BUFFER_S, this.hasHeadroom);
      return fetchText(entry.url);
    };
    return patiently(attempt).catch(() => "");
  }

  /** @param {ModelEntry} entry @param {string} text */
  #build(entry, text) {
    try {
      const network = new Network(this.#gl, JSON.parse(text));
      this.#loaded.set(entry.digest, network);
      return network;
    } catch (error) {
      console.warn(`uprez cannot run ${entry.name} here:`, error);
      return null;
    }
  }
}
