// Feed the video element: by our own loader, by hls.js for other people's HLS, or else by the browser's own HLS.

import { rereadPage } from "../description.js";
import { UNREACHABLE, fetchText, importPatiently, isRefusal, patiently } from "./download.js";
import { familyOf, isAudioAlone, parseMaster, playableRungs } from "./master.js";
import { Source } from "./media-buffer.js";
import { MseStream } from "./mse-stream.js";
import { address, config, fail, notify, video } from "../page.js";

/**
 * @typedef {import("./master.js").Rung} Rung
 *
 * @typedef {object} Segment
 * @property {number} index
 * @property {Rung} rung
 * @property {number} startS
 * @property {number} endS
 * @property {number} firstTick In the title.
 * @property {number} [loadedS] Where it ends so far.
 * @property {number[]} [framesS] When each of its frames begins. Only our own engine can tell.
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
 * @property {number} clockOffsetS A timestamp in the segments, less the video element's time for it.
 * @property {number} [ownSeekS] Where it last sent the video element itself, which is no seek of the viewer's.
 * @property {(timeS: number) => Segment | undefined} segmentAt
 * @property {(timeS: number) => Download | undefined} [audioAt] The segment of a separate audio rendition.
 * @property {Rung} [fixed]
 * @property {(rung: Rung | undefined) => void} fixRung Or, with none, let the link decide. Ours takes a rung's `audio` too.
 * @property {(isNew: boolean) => Promise<boolean>} [reopen] Reads the title again. Only our own engine can.
 * @property {(kind: string, message: string) => void} onEvent
 */

/** @param {string} text @param {string} url */
function readMaster(text, url) {
  const master = parseMaster(text, url, config);
  const rungs = playableRungs(master.rungs, (type) => Source?.isTypeSupported(type) ?? !!video.canPlayType(type));
  if (!rungs.length) {
    const families = [...new Set(master.rungs.map(familyOf))].join(" / ");
    const kind = master.rungs.every(isAudioAlone) ? "audio" : "video";
    throw new Error(`This browser cannot decode this title's ${families} ${kind}. Try another browser.`);
  }
  return { ...master, rungs };
}

/**
 * Whoever is refused the master playlist has lost the whole title, and is told so while the buffer still plays.
 * @template T @param {Promise<T>} answer
 */
export async function checkAccess(answer) {
  try {
    const result = await answer;
    notify("access", "");
    return result;
  } catch (error) {
    if (isRefusal(error)) notify("access", error.sentence);
    throw error;
  }
}

/** @param {string} url */
async function firstMasterText(url) {
  const tell = (/** @type {number} */ failures) => failures > 1 && notify("link", UNREACHABLE);
  try {
    return config.playlists["master.m3u8"] ?? (await patiently(() => fetchText(url), tell));
  } catch (error) {
    throw isRefusal(error) ? new Error(error.sentence) : error;
  } finally {
    notify("link", "");
  }
}

/**
 * It starts at the playhead. Throws an error whose message is a sentence for the viewer.
 * @param {(master: import("./master.js").Master) => void} onReplaced
 * @returns {Promise<{stream: Stream, master: import("./master.js").Master}>}
 */
export async function openStream(onReplaced) {
  const url = new URL(config.master, address).href;
  let text = await firstMasterText(url);
  const hasOwnHls = !!video.canPlayType("application/vnd.apple.mpegurl");
  if (!Source && !hasOwnHls) throw new Error("This browser cannot play HLS video. Try another browser.");
  const master = readMaster(text, url);
  const readRungs = async (/** @type {boolean} */ isNew) => {
    const latest = await checkAccess(fetchText(url, { cache: "no-store" }));
    if (latest === text && !isNew) return undefined;
    if (!isNew) await rereadPage().catch(() => {}); // without it, the video can still play
    try {
      const replacement = readMaster(latest, url);
      text = latest;
      onReplaced(replacement);
      return replacement.rungs;
    } catch (error) {
      fail(/** @type {Error} */ (error).message);
      throw error;
    }
  };
  if (Source && master.isOurs) return { master, stream: new MseStream(url, master.rungs, readRungs) };
  /** @type {[typeof import("hls.js") | null, typeof import("./hls-stream.js")] | []} */
  const [hls, loader] = Source
    ? await Promise.all([importPatiently("hls.js").catch(() => null), importPatiently("engine/hls-stream.js")])
    : [];
  if (hls && loader) return { master, stream: new loader.HlsJsStream(hls.default, url, master.rungs) };
  if (!hasOwnHls) throw new Error("The server lacks hls.js, which this browser needs for this video.");
  /** @type {typeof import("./native-stream.js")} */
  const { NativeStream } = await importPatiently("engine/native-stream.js");
  return { master, stream: new NativeStream(master.rungs) };
}
