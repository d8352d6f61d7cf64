// Fetch a file, whole or as it comes, once or until it does.

import { address, sleep } from "../page.js";
import { joinBytes } from "./mp4.js";

/** @typedef {import("./mp4.js").Bytes} Bytes */

const SILENCE_MS = 15_000;
const PATIENT_RETRY_MS = 3000;
const SCRIPT_TRIES = 20;
export const UNREACHABLE = "The server cannot be reached. The video goes on when it can.";
/** @type {Record<string, string>} By the reason that `uprez serve` gives. */
const REFUSALS = {
  revoked: "This link was revoked. Ask whoever sent it for a new one.",
  expired: "This link has expired. Ask whoever sent it for a new one.",
  removed: "This video was removed by its owner.",
  password: "The server's password has changed. Reload the page to enter it.",
};

export class HttpError extends Error {
  /** @param {number} status @param {string | null} [reason] */
  constructor(status, reason) {
    super(`the server answered ${status}`);
    this.status = status;
    this.reason = reason ?? "";
  }

  /** For the viewer. S3 says 403 for a file that is missing. */
  get sentence() {
    if (Object.hasOwn(REFUSALS, this.reason)) return REFUSALS[this.reason];
    return [401, 403].includes(this.status)
      ? `The server refuses the video (${this.status}). It may be gone, or your access may have expired. Reload the page.`
      : "This video could not be found any more. It has been removed, or the link to it has expired.";
  }
}

/** Whether asking again will not help. @param {unknown} error @returns {error is HttpError} */
export const isRefusal = (error) =>
  error instanceof HttpError && error.status < 500 && ![408, 429].includes(error.status);

/** Throws `HttpError` unless the answer is good. @param {string} url @param {RequestInit} [settings] */
export async function request(url, settings = { signal: AbortSignal.timeout?.(SILENCE_MS) }) {
  // The browser sends the password by itself, and refuses an address that has one.
  const response = await fetch(Object.assign(new URL(url, address), { username: "", password: "" }).href, settings);
  if (!response.ok) throw new HttpError(response.status, response.headers.get("Uprez-Reason"));
  return response;
}

/**
 * It is given up after a long silence, or when `signal` says so.
 * @param {string} url @param {{signal?: AbortSignal, cache?: RequestCache, fromByte?: number}} settings
 * @returns {AsyncGenerator<{chunk: Bytes, leftBytes: number}>}
 */
export async function* fetchChunks(url, { signal, cache, fromByte = 0 }) {
  const controller = new AbortController();
  const abort = () => controller.abort();
  signal?.throwIfAborted();
  signal?.addEventListener("abort", abort);
  let timer = setTimeout(abort, SILENCE_MS);
  try {
    const headers = fromByte ? { Range: `bytes=${fromByte}-` } : undefined;
    const response = await request(url, { signal: controller.signal, headers, cache });
    if (!response.body) throw new HttpError(response.status);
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
    signal?.removeEventListener("abort", abort);
  }
}

/** @param {string} url @param {Parameters<typeof fetchChunks>[1]} [settings] */
export async function fetchBytes(url, settings = {}) {
  const chunks = [];
  for await (const { chunk } of fetchChunks(url, settings)) chunks.push(chunk);
  return joinBytes(chunks);
}

/** @type {(...parameters: Parameters<typeof fetchBytes>) => Promise<string>} */
export const fetchText = async (url, settings) => new TextDecoder().decode(await fetchBytes(url, settings));

/**
 * Tries for as long as an outage lasts. Only the server's refusal is thrown.
 * @template T @param {() => Promise<T>} attempt @param {(failures: number) => unknown} [onFailure]
 */
export async function patiently(attempt, onFailure) {
  for (let failures = 1; ; failures++) {
    try {
      return await attempt();
    } catch (error) {
      if (isRefusal(error)) throw error;
      await Promise.all([onFailure?.(failures), sleep(PATIENT_RETRY_MS)]);
    }
  }
}

/**
 * A browser remembers that a module's address failed, so each try has its own. The module may therefore import only
 * from `start.js`.
 * @param {string} path From `start.js`. @returns {Promise<any>}
 */
export async function importPatiently(path) {
  const url = new URL(path, import.meta.url).href;
  for (let tries = 0; ; tries++) {
    try {
      return await import(tries ? `${url}?${tries}` : url);
    } catch (error) {
      if (error instanceof SyntaxError || tries === SCRIPT_TRIES) throw error;
      await sleep(tries && PATIENT_RETRY_MS);
      await patiently(() => request(url, { method: "HEAD", cache: "no-store" })); // tells an outage from a refusal
    }
  }
}

/** @param {string} url */
export async function isCached(url) {
  return request(url, { cache: "only-if-cached", mode: "same-origin" }).then(
    () => true,
    () => false,
  );
}
