// Requests to the owner's routes.

import { plainUrl } from "../elements.js";

const ANSWER_MS = 30_000;
const PASSING_STATUSES = new Set([408, 423, 429, 500, 502, 503, 504]);
export const OFFLINE = "The server cannot be reached. This page keeps trying.";

export const ownerAddress = plainUrl("./");

/** The server's own answer, which asking again will not change. */
export class Refused extends Error {
  /** @param {number} status @param {string} sentence */
  constructor(status, sentence) {
    super(sentence);
    this.status = status;
  }
}

/** @param {string} path @param {RequestInit} options */
export async function send(path, options = {}) {
  const response = await fetch(new URL(path, ownerAddress), { signal: AbortSignal.timeout(ANSWER_MS), ...options });
  if (response.ok) return response;
  if (PASSING_STATUSES.has(response.status)) throw new Error(OFFLINE);
  const isPlain = response.headers.get("Content-Type")?.startsWith("text/plain");
  const sentence = isPlain && (await response.text());
  throw new Refused(response.status, sentence || `The server refuses this (${response.status}). Reload the page.`);
}

/** @param {string} path @param {object} [fields] With these it is a change. */
export async function call(path, fields) {
  const change = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(fields) };
  return (await send(path, fields && change)).json();
}

/** @param {unknown} error */
export function sentenceFor(error) {
  return error instanceof Refused ? error.message : "The server did not answer. Try again.";
}
