// Fetch a file, whole or as it comes.

import { joinBytes } from "./mp4.js";

/** @typedef {import("./mp4.js").Bytes} Bytes */

const SILENCE_MS = 15_000;

export class HttpError extends Error {
  /** @param {number} status */
  constructor(status) {
    super(`the server answered ${status}`);
    this.status = status;
  }

  /** Asking again will not help. S3 says 403 for a file that is missing. */
  get isFinal() {
    return this.status < 500 && ![408, 429].includes(this.status);
  }
}

/** @param {string} url @param {RequestInit} [settings] */
export async function fetchText(url, settings) {
  const response = await fetch(new URL(url, location.href), settings);
  if (!response.ok) throw new HttpError(response.status);
  return response.text();
}

/**
 * It is given up after a long silence, or when `signal` says so.
 * @param {string} url @param {AbortSignal} signal @param {number} fromByte
 * @returns {AsyncGenerator<{chunk: Bytes, leftBytes: number}>}
 */
export async function* fetchChunks(url, signal, fromByte = 0) {
  const controller = new AbortController();
  const abort = () => controller.abort();
  signal.throwIfAborted();
  signal.addEventListener("abort", abort);
  let timer = setTimeout(abort, SILENCE_MS);
  try {
    const headers = fromByte ? { Range: `bytes=${fromByte}-` } : undefined;
    const response = await fetch(url, { signal: controller.signal, headers });
    if (!response.ok || !response.body) throw new HttpError(response.status);
    const reader = response.body.getReader();
    let unwantedBytes = response.status === 206 ? 0 : fromByte;
    let leftBytes = Number(response.headers.get("Content-Length"));
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      clearTimeout(timer);
      timer = setTimeout(abort, SILENCE_MS);
      leftBytes = Math.max(0, leftBytes - read.value.length);
      yield { chunk: read.value.subarray(unwantedBytes), leftBytes };
      unwantedBytes = Math.max(0, unwantedBytes - read.value.length);
    }
  } finally {
    abort();
    clearTimeout(timer);
    signal.removeEventListener("abort", abort);
  }
}

/** @param {string} url @param {AbortSignal} signal */
export async function fetchBytes(url, signal) {
  const chunks = [];
  for await (const { chunk } of fetchChunks(url, signal)) chunks.push(chunk);
  return joinBytes(chunks);
}

/** @param {string} url */
export async function isCached(url) {
  return fetch(url, { cache: "only-if-cached", mode: "same-origin" }).then(
    ({ ok }) => ok,
    () => false,
  );
}
