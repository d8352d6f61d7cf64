// How fast the link is, and when it has room for more than the video.

import { recall, remember } from "../memory.js";
import { config, nowS, sleep, timeline, video } from "../page.js";
import { bufferedUntil } from "../time.js";
import { PAUSED_GOAL_S, Throughput } from "./abr.js";

/** On a slower link a download takes longer, so it waits for more of a buffer. */
const QUICK_LINK_BPS = 200_000;
const MAX_SPARE_BUFFER_S = 50;
const KEPT_DOWNLOADS = 11;
/** A download that was given up tells of the link if it had taken so long. */
const LEAST_PARTIAL_SAMPLE_S = 1;

/** @type {{bytes: number, durationS: number}[]} */
let downloads = [];

/** Of downloads that were given up, which the browser's timings leave out. */
export const untimed = { bytes: 0 };

export const throughput = new Throughput(Number(recall("link_bps")) || 0);

export const isThinLink = () => throughput.bps > 0 && throughput.bps < QUICK_LINK_BPS;

/**
 * What the link has carried while a file came, the page's other downloads included. Nothing if it came from the cache,
 * which can be told only once it is whole.
 * @param {string} url @param {number} bytes So far. @param {number} requestedS
 */
export function linkSample(url, bytes, requestedS) {
  const entries = /** @type {PerformanceResourceTiming[]} */ (performance.getEntriesByType("resource"));
  const own = entries.findLast(
    ({ name, startTime, decodedBodySize }) => name === url && decodedBodySize && startTime > 1000 * requestedS - 1,
  );
  if (own && own.transferSize < own.encodedBodySize) return undefined;
  const fromMs = own?.startTime ?? 1000 * requestedS;
  const untilMs = own?.responseEnd ?? 1000 * nowS();
  for (const other of entries) {
    const overlapMs = Math.min(other.responseEnd, untilMs) - Math.max(other.startTime, fromMs);
    if (other !== own && overlapMs > 0) bytes += (other.transferSize * overlapMs) / other.duration;
  }
  return { bytes, durationS: Math.max(1, untilMs - fromMs) / 1000 };
}

/** @param {{bytes: number, durationS: number}} sample */
export function addLinkSample({ bytes, durationS }) {
  if (config.is_saved) return; // it tells only of the device's disk
  throughput.add(bytes, durationS, nowS());
  downloads = [...downloads.slice(1 - KEPT_DOWNLOADS), { bytes, durationS }];
  remember("link_bps", Math.round(throughput.bps));
}

/**
 * @param {{url: string, bytes: number, requestedS: number, elapsedS: number}} transfer One that has ended, in whatever way.
 * @param {boolean} isWhole @param {boolean} measuresLink
 */
export function noteDownload({ url, bytes, requestedS, elapsedS }, isWhole, measuresLink) {
  const tells = measuresLink && bytes && (isWhole || elapsedS > LEAST_PARTIAL_SAMPLE_S);
  const sample = tells && linkSample(url, bytes, requestedS);
  if (sample) addLinkSample(sample);
  if (!isWhole) untimed.bytes += bytes;
}

/** For the policy, in the video's seconds. A remembered rate stands for one. */
export function recentDownloads() {
  const known = downloads.length || !throughput.bps ? downloads : [{ bytes: throughput.bps / 8, durationS: 1 }];
  return known.map(({ bytes, durationS }) => ({ bytes, durationS: durationS * video.defaultPlaybackRate }));
}

/**
 * Waits until a download would not make the video stall. At a live edge the buffer stays short, so it goes by the link.
 * @param {number} bufferS What is enough on a quick link. @param {() => boolean} [hasHeadroom]
 */
export async function linkIsSpare(bufferS, hasHeadroom = () => true) {
  const POLL_MS = 100;
  for (;;) {
    const aheadS = video.readyState >= video.HAVE_CURRENT_DATA ? bufferedUntil(video) - video.currentTime : -Infinity;
    const neededS = bufferS * Math.max(1, QUICK_LINK_BPS / (throughput.bps || Infinity));
    const mostS = video.paused ? (PAUSED_GOAL_S - 1) * Math.min(1, video.playbackRate) : MAX_SPARE_BUFFER_S;
    if (aheadS >= Math.min(neededS, mostS, video.duration - 0.5 - video.currentTime)) return;
    if (timeline.isLive && aheadS > timeline.holdBackS / 2 && hasHeadroom()) return;
    await sleep(POLL_MS);
  }
}

performance.addEventListener?.("resourcetimingbufferfull", () => performance.clearResourceTimings());
