// Fetch a file, and measure the link while it comes.

const SILENCE_MS = 15_000;

export class HttpError extends Error {
  /** @param {number} status @param {string} url */
  constructor(status, url) {
    super(`the server answered ${status}`);
    this.status = status;
    this.url = url;
  }

  /** Asking again will not help. S3 says 403 for a file that is missing. */
  get isFinal() {
    return this.status < 500 && ![408, 429].includes(this.status);
  }
}

/** @param {string} url @param {RequestInit} [settings] */
export async function fetchText(url, settings) {
  const response = await fetch(new URL(url, location.href), settings);
  if (!response.ok) throw new HttpError(response.status, url);
  return response.text();
}

/**
 * It is given up after a long silence, or when `signal` says so.
 * @param {string} url @param {AbortSignal} signal
 * @param {(bytes: number, totalBytes: number) => void} [onProgress]
 */
export async function fetchBytes(url, signal, onProgress) {
  const controller = new AbortController();
  const abort = () => controller.abort();
  signal.throwIfAborted();
  signal.addEventListener("abort", abort);
  let timer = setTimeout(abort, SILENCE_MS);
  try {
    const response = await fetch(url, { signal: controller.signal });
    if (!response.ok || !response.body) throw new HttpError(response.status, url);
    const reader = response.body.getReader();
    const chunks = [];
    let bytes = 0;
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      clearTimeout(timer);
      timer = setTimeout(abort, SILENCE_MS);
      chunks.push(read.value);
      onProgress?.((bytes += read.value.length), Number(response.headers.get("Content-Length")));
    }
    return await new Blob(chunks).arrayBuffer();
  } finally {
    clearTimeout(timer);
    signal.removeEventListener("abort", abort);
  }
}

/** @param {string} url */
export async function isCached(url) {
  return fetch(url, { cache: "only-if-cached", mode: "same-origin" }).then(
    ({ ok }) => ok,
    () => false,
  );
}

/**
 * What the link carried while a file came, the page's other downloads included. Nothing if it came from the cache.
 * @param {string} url @param {number} bytes @param {number} durationS As far as the caller could tell.
 */
export function linkSample(url, bytes, durationS) {
  const entries = /** @type {PerformanceResourceTiming[]} */ (performance.getEntriesByType("resource"));
  const own = entries.findLast(({ name }) => name === url);
  if (!own?.decodedBodySize) return { bytes, durationS };
  if (own.transferSize < own.encodedBodySize) return undefined;
  let sharedBytes = 0;
  for (const { startTime, responseEnd, duration, transferSize } of entries) {
    const overlapMs = Math.min(responseEnd, own.responseEnd) - Math.max(startTime, own.startTime);
    if (overlapMs > 0) sharedBytes += (transferSize * overlapMs) / duration;
  }
  return { bytes: Math.max(bytes, sharedBytes), durationS: own.duration / 1000 };
}

performance.addEventListener?.("resourcetimingbufferfull", () => performance.clearResourceTimings());
