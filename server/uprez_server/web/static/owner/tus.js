// Upload a file by tus 1.0, in pieces that take a few seconds on whatever link there is.

import { Refused, send } from "./api.js";
import { pause } from "./dom.js";

const TUS = { "Tus-Resumable": "1.0.0" };
const PIECE_S = 6;
const LEAST_PIECE_BYTES = 16_000;
const MOST_PIECE_BYTES = 8_000_000;
const RETRY_MS = 2000;
const SAMPLE_BYTES = 65_536;
let pieceBytes = 2 * LEAST_PIECE_BYTES;

/** By its size, start and end, since a phone gives a file a new date each time that it is chosen. @param {File} file */
export async function fingerprintOf(file, /** @type {string} */ place) {
  const sample = new Blob([place, file.slice(0, SAMPLE_BYTES), file.slice(-SAMPLE_BYTES)]);
  let hash = 0x811c9dc5; // FNV-1a. `crypto.subtle` is missing on plain HTTP.
  for (const byte of new Uint8Array(await sample.arrayBuffer())) hash = Math.imul(hash ^ byte, 0x01000193);
  return `${file.size}-${hash >>> 0}`;
}

/** Returns its identity. @param {File} file @param {Record<string, string>} metadata */
export async function createUpload(file, metadata) {
  const pairs = Object.entries(metadata).map(
    ([key, value]) => `${key} ${btoa(String.fromCodePoint(...new TextEncoder().encode(value)))}`,
  );
  const headers = { ...TUS, "Upload-Length": String(file.size), "Upload-Metadata": pairs.join(",") };
  return (await send("uploads/", { method: "POST", headers })).headers.get("Location") ?? "";
}

/** @param {string} id */
export const deleteUpload = (id) => send(`uploads/${id}`, { method: "DELETE", headers: TUS });

/**
 * From wherever the server has got to, through any outage.
 * @param {string} id @param {File} file @param {(sentBytes: number, bytesPerS: number) => void} report
 */
export async function sendFile(id, file, report) {
  const offsetAfter = async (/** @type {RequestInit} */ options) =>
    Number((await send(`uploads/${id}`, options)).headers.get("Upload-Offset"));
  for (; ; await pause(RETRY_MS)) {
    try {
      for (let offset = await offsetAfter({ method: "HEAD", headers: TUS }); offset < file.size;) {
        const body = await read(file.slice(offset, offset + pieceBytes));
        const headers = { ...TUS, "Upload-Offset": String(offset), "Content-Type": "application/offset+octet-stream" };
        const startedMs = performance.now();
        offset = await offsetAfter({ method: "PATCH", headers, body });
        const bytesPerS = (1000 * body.byteLength) / Math.max(1, performance.now() - startedMs);
        const fitting = Math.min(PIECE_S * bytesPerS, 4 * pieceBytes, MOST_PIECE_BYTES);
        pieceBytes = Math.round(Math.max(LEAST_PIECE_BYTES, fitting));
        report(offset, bytesPerS);
      }
      return;
    } catch (error) {
      const isTooLarge = error instanceof Refused && error.status === 413 && pieceBytes > LEAST_PIECE_BYTES; // for a proxy
      if (error instanceof Refused && error.status !== 409 && !isTooLarge) throw error;
      pieceBytes = Math.max(LEAST_PIECE_BYTES, Math.round(pieceBytes / 4));
    }
  }
}

/** @param {Blob} piece */
function read(piece) {
  return piece.arrayBuffer().catch(() => {
    throw new Refused(0, "This file can no longer be read. Choose it again.");
  });
}
