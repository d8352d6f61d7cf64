// Feed the video element: by our own loader, by hls.js for other people's HLS, or else by the browser's own HLS.

import { fetchText } from "./download.js";
import { familyOf, parseMaster, playableRungs } from "./master.js";
import { Source } from "./media-buffer.js";
import { MseStream } from "./mse-stream.js";
import { LEAD_FRAMES, config, fail, video } from "../page.js";

/**
 * @typedef {import("./master.js").Rung} Rung
 *
 * @typedef {object} Segment
 * @property {number} index
 * @property {Rung} rung
 * @property {number} startS
 * @property {number} endS
 * @property {number} firstFrame In the title.
 * @property {number} [dateS] When a live show's server had its first frame.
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
 * @property {number} [linkBps]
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
    if (startS && startS < Infinity)
      video.addEventListener("loadedmetadata", () => (video.currentTime = startS), { once: true });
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
      this.#segment = {
        index,
        rung,
        startS,
        endS: startS + NATIVE_SEGMENT_S,
        firstFrame: Math.round(startS * rung.fps) - LEAD_FRAMES,
      };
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

/** @param {string} text @param {string} url */
function readMaster(text, url) {
  const master = parseMaster(text, url, config.fps);
  const rungs = playableRungs(master.rungs, (type) => Source?.isTypeSupported(type) ?? !!video.canPlayType(type));
  if (!rungs.length) {
    const families = [...new Set(master.rungs.map(familyOf))].join(" or ");
    throw new Error(`This browser cannot decode this title's ${families} video. Try another, or the desktop player.`);
  }
  return { ...master, rungs };
}

/**
 * Throws an error whose message is a sentence for the viewer.
 * @param {number} startS Infinity is a live show's edge.
 * @param {(master: import("./master.js").Master) => void} onReplaced
 * @returns {Promise<{stream: Stream, master: import("./master.js").Master}>}
 */
export async function openStream(startS, onReplaced) {
  const url = new URL(config.master, location.href).href;
  let text = await Promise.resolve(config.playlists["master.m3u8"] ?? fetchText(url)).catch((error) => {
    throw new Error(`The title could not be loaded (${error.message}). Reload the page to try again.`);
  });
  const hasOwnHls = !!video.canPlayType("application/vnd.apple.mpegurl");
  if (!Source && !hasOwnHls) throw new Error("This browser cannot play HLS video. Try another, or the desktop player.");
  let master = readMaster(text, url);
  const reopen = async () => {
    const latest = await fetchText(url, { cache: "no-store" });
    if (latest !== text) onReplaced((master = readMaster((text = latest), url)));
    return master.rungs;
  };
  if (Source && master.isOurs) return { master, stream: new MseStream(url, master.rungs, startS, reopen) };
  const [Hls, loader] = Source ? await Promise.all([importHlsJs(), import("./hls-stream.js")]) : [];
  if (Hls && loader) return { master, stream: new loader.HlsJsStream(Hls, url, master.rungs, startS) };
  if (!hasOwnHls) throw new Error("The server lacks hls.js, which this browser needs. Try the desktop player.");
  return { master, stream: new NativeStream(master.rungs, startS) };
}
