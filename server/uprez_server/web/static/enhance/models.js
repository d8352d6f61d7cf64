// Which models suit the frame on screen and this device, and their download, which gives way to the video's.

import { fetchText, patiently } from "../engine/download.js";
import { linkIsSpare } from "../engine/link.js";
import { savesData } from "../engine/wishes.js";
import { Network } from "./network.js";
import { config, shownSide, video } from "../page.js";

/**
 * @typedef {import("../page.js").ModelEntry} ModelEntry
 * @typedef {{model: ModelEntry, network: Network, strength: number}} Treatment Equal ones are the same object.
 */

const SPARE_BUFFER_S = 10;
const FIRST_SPARE_BUFFER_S = 5;
/** A model that would take longer over one whole frame is of no use here, even when paused. */
const MAX_STILL_MS = 8000;
/** For each pixel of the picture, as `webgl.py` counts it. */
const OUTPUT_WORK = 336;

/** Or 0 for none: the rules of `scale_for` and `text_scale_for` in `uprez_content.networks.catalog`. @param {boolean} isText */
function scaleForFrame(isText) {
  const side = Math.min(video.videoWidth, video.videoHeight);
  const [zoom, most] = [shownSide() / side, config.max_side];
  if (isText) return side <= most.text_x2 && zoom >= config.text_x2_zoom ? 2 : side <= most.text ? 1 : 0;
  return side > most.x2 || !(zoom > 1) ? 0 : side > most.x4 || zoom <= 2 ? 2 : 4;
}

export class Models {
  /** @type {Map<string, Network | "loading" | "failed">} By digest. */
  #networks = new Map();
  /** @type {Map<string, Treatment>} */
  #treatments = new Map();
  #gl;
  #renderer;

  /**
   * @param {WebGL2RenderingContext} gl @param {{speed: number}} renderer
   * @param {ModelEntry | undefined} fixed @param {() => boolean} hasHeadroom
   */
  constructor(gl, renderer, fixed, hasHeadroom) {
    this.hasHeadroom = hasHeadroom;
    this.#gl = gl;
    this.#renderer = renderer;
    this.fixed = fixed;
  }

  /** For the frame, whatever the device. From the least gain up. @param {boolean} isText */
  suited(isText) {
    if (this.fixed) return [this.fixed];
    const scale = scaleForFrame(isText);
    return config.models.filter((entry) => entry.automatic && entry.text === isText && entry.scale === scale);
  }

  /** Those of them that this device can use. To save data, only the first is fetched. @param {boolean} isText */
  candidates(isText) {
    return this.suited(isText).filter((entry, at) => {
      const network = this.#networks.get(entry.digest);
      const isAffordable = !at || !!network || !savesData();
      return network !== "failed" && isAffordable && !this.isTooSlow(entry);
    });
  }

  /** @param {ModelEntry} entry */
  isTooSlow(entry) {
    return !this.fixed && this.wholeFrameMs(entry) > MAX_STILL_MS;
  }

  /** @param {ModelEntry} entry */
  wholeFrameMs({ macs, scale }) {
    return (video.videoWidth * video.videoHeight * (macs + OUTPUT_WORK * scale ** 2)) / this.#renderer.speed;
  }

  /** Nothing until it has come. @param {ModelEntry} model @param {number} strength */
  treatment(model, strength) {
    const [network, key] = [this.#networks.get(model.digest), `${model.digest} ${strength}`];
    if (typeof network === "object" && !this.#treatments.has(key))
      this.#treatments.set(key, { model, network, strength });
    return this.#treatments.get(key);
  }

  /** Unless it has been begun. @param {ModelEntry} entry @param {boolean} isFirst That is small, and is fetched sooner. */
  async fetch(entry, isFirst) {
    if (this.#networks.has(entry.digest)) return;
    this.#networks.set(entry.digest, "loading");
    const attempt = async () => {
      await (isFirst ? linkIsSpare(FIRST_SPARE_BUFFER_S) : linkIsSpare(SPARE_BUFFER_S, this.hasHeadroom));
      return fetchText(entry.url);
    };
    try {
      this.#networks.set(entry.digest, new Network(this.#gl, JSON.parse(await patiently(attempt))));
    } catch (error) {
      this.giveUp(entry, error);
    }
  }

  /** @param {ModelEntry} entry @param {unknown} error */
  giveUp(entry, error) {
    console.warn(`uprez cannot run ${entry.name} here:`, error);
    this.#networks.set(entry.digest, "failed");
  }
}
