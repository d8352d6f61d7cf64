// Feed the video element: through hls.js, or through the browser's own HLS where that is all there is.

import { HlsJsStream } from "./hls-stream.js";
import { familyOf, parseMaster, playableRungs } from "./master.js";
import { LEAD_FRAMES, config, fail, fetchText, video } from "./page.js";

/**
 * @typedef {import("./master.js").Rung} Rung
 *
 * @typedef {object} Segment
 * @property {number} index
 * @property {Rung} rung
 * @property {number} startS
 * @property {number} endS
 * @property {number} firstFrame In the title.
 * @property {Download} [download] Native HLS does not tell.
 *
 * @typedef {object} Download As the session log has it.
 * @property {string} uri
 * @property {string | null} init_uri
 * @property {number} bytes
 * @property {number} requested_s
 * @property {number} download_s
 * @property {number} buffer_s
 * @property {number} retries
 *
 * @typedef {object} Stream
 * @property {string} name
 * @property {Rung[]} rungs
 * @property {number} clockOffsetS A timestamp in the segments, less the video element's time for it.
 * @property {(timeS: number) => Segment | undefined} segmentAt
 * @property {(rung: Rung | undefined) => void} fixRung Or, with none, let the link decide.
 * @property {(kind: string, message: string) => void} onEvent
 */

const NATIVE_SEGMENT_S = 4;

/** @implements {Stream} */
class NativeStream {
  name = "native";
  clockOffsetS = 0;
  /** @type {Segment | undefined} */
  #segment;
  /** @type {Rung | undefined} */
  #fixed;

  /** @param {Rung[]} rungs @param {number} startS */
  constructor(rungs, startS) {
    this.rungs = rungs;
    video.addEventListener("error", () => fail("This browser could not play the video. Reload the page to try again."));
    this.#load(config.master, startS);
  }

  onEvent() {}

  /** @param {string} url @param {number} startS */
  #load(url, startS) {
    video.src = url;
    if (startS) video.addEventListener("loadedmetadata", () => (video.currentTime = startS), { once: true });
  }

  /** @param {Rung | undefined} rung */
  fixRung(rung) {
    const wasPlaying = !video.paused;
    this.#fixed = rung;
    this.#load(rung?.url ?? config.master, video.currentTime);
    if (wasPlaying) video.play().catch(() => {});
  }

  /** The browser keeps its segments to itself, so time is cut evenly and the rung is told by the frame's size. */
  segmentAt(/** @type {number} */ timeS) {
    const index = Math.floor(timeS / NATIVE_SEGMENT_S);
    const startS = index * NATIVE_SEGMENT_S;
    const rung = this.#fixed ?? this.rungs.find(({ height }) => height === video.videoHeight) ?? this.rungs[0];
    if (this.#segment?.index !== index || this.#segment.rung !== rung) {
      this.#segment = { index, rung, startS, endS: startS + NATIVE_SEGMENT_S, firstFrame: Math.round(startS * rung.fps) - LEAD_FRAMES };
    }
    return this.#segment;
  }
}

/** @returns {Promise<typeof import("hls.js").default | null>} */
async function importHlsJs() {
  try {
    return (await import(new URL("hls.js", import.meta.url).href)).default;
  } catch {
    return null;
  }
}

/**
 * Throws an error whose message is a sentence for the viewer.
 * @param {number} startS
 * @returns {Promise<{stream: Stream, master: import("./master.js").Master}>}
 */
export async function openStream(startS) {
  const url = new URL(config.master, location.href).href;
  const playlist = fetchText(url).catch((error) => {
    throw new Error(`The title could not be loaded (${error.message}). Reload the page to try again.`);
  });
  const [Hls, text] = await Promise.all([importHlsJs(), playlist]);
  const mediaSource = Hls?.getMediaSource();
  if (!mediaSource && !video.canPlayType("application/vnd.apple.mpegurl")) {
    const cause = Hls ? "This browser cannot play HLS video" : "The server lacks hls.js, which this browser needs";
    throw new Error(`${cause}. The command below plays the title.`);
  }
  const master = parseMaster(text, url, config.fps);
  const rungs = playableRungs(master.rungs, (type) => mediaSource?.isTypeSupported(type) ?? !!video.canPlayType(type));
  if (!rungs.length) {
    const families = [...new Set(master.rungs.map(familyOf))].join(" or ");
    throw new Error(`This browser cannot decode this title's ${families} video. Try another, or the command below.`);
  }
  const stream = Hls && mediaSource ? new HlsJsStream(Hls, url, rungs, startS) : new NativeStream(rungs, startS);
  return { stream, master };
}
