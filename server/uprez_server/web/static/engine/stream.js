// Feed the video element: by our own loader, by hls.js for other people's HLS, or else by the browser's own HLS.

import { fetchText } from "./download.js";
import { familyOf, isAudioAlone, parseMaster, playableRungs } from "./master.js";
import { Source } from "./media-buffer.js";
import { MseStream } from "./mse-stream.js";
import { config, video } from "../page.js";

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
 * @property {(rung: Rung | undefined) => void} fixRung Or, with none, let the link decide.
 * @property {(kind: string, message: string) => void} onEvent
 */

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
  const master = parseMaster(text, url, config);
  const rungs = playableRungs(master.rungs, (type) => Source?.isTypeSupported(type) ?? !!video.canPlayType(type));
  if (!rungs.length) {
    const families = [...new Set(master.rungs.map(familyOf))].join(" or ");
    const kind = master.rungs.every(isAudioAlone) ? "audio" : "video";
    throw new Error(`This browser cannot decode this title's ${families} ${kind}. Try another, or the desktop player.`);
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
  const { NativeStream } = await import("./native-stream.js");
  return { master, stream: new NativeStream(master.rungs, startS) };
}
