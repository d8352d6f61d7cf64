// Fetch a whole file from the server, never from the saved copy. After an outage it goes on from the byte that it had.

const QUIET_LINK_MS = 20_000;
const TRANSFER_RETRY_MS = 3000;
/** The service worker lets such a request pass. */
export const FROM_SERVER = { "Uprez-Fresh": "1" };

/** Asking again will not help. */
export class Refused extends Error {}

/**
 * @typedef {object} TransferSettings
 * @property {AbortSignal} [signal]
 * @property {(bytes: number) => void} [onBytes]
 * @property {(isDown: boolean) => void} [onLink]
 */

/** @param {string} url @param {TransferSettings} settings @returns {Promise<Response>} One that a cache will take. */
export async function fetchWhole(url, { signal, onBytes, onLink }) {
  /** @type {Uint8Array<ArrayBuffer>[]} */
  const chunks = [];
  let [bytes, type, validator] = [0, "", ""];

  /** @param {AbortSignal} stop @param {() => void} onProgress */
  async function attempt(stop, onProgress) {
    const range = bytes && validator ? { Range: `bytes=${bytes}-`, "If-Range": validator } : undefined;
    const { ok, status, headers, body } = await fetch(url, { signal: stop, headers: { ...FROM_SERVER, ...range } });
    if (status < 500 && !ok && ![408, 429].includes(status)) throw new Refused(`${status} for ${url}`);
    if (!ok || !body) throw new Error(`${status} for ${url}`);
    if (status !== 206) {
      onBytes?.(-bytes);
      chunks.length = bytes = 0;
      type = headers.get("Content-Type") ?? "";
      validator = headers.has("Content-Encoding") ? "" : (headers.get("ETag") ?? "");
    }
    const reader = body.getReader();
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      chunks.push(read.value);
      bytes += read.value.length;
      onBytes?.(read.value.length);
      onProgress();
    }
  }

  for (;;) {
    signal?.throwIfAborted();
    const controller = new AbortController();
    const abort = () => controller.abort();
    let timer = setTimeout(abort, QUIET_LINK_MS);
    signal?.addEventListener("abort", abort);
    try {
      await attempt(controller.signal, () => {
        clearTimeout(timer);
        timer = setTimeout(abort, QUIET_LINK_MS);
        onLink?.(false);
      });
      return new Response(new Blob(chunks), { headers: { "Content-Type": type, "Content-Length": String(bytes) } });
    } catch (error) {
      if (error instanceof Refused || signal?.aborted) throw error;
      onLink?.(true);
      await new Promise((resolve) => setTimeout(resolve, TRANSFER_RETRY_MS));
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
    }
  }
}

/** @type {(url: string, settings: TransferSettings) => Promise<string>} */
export const fetchWholeText = async (url, settings) => (await fetchWhole(url, settings)).text();

/** A few at a time, which fills a link that has a long round trip. @template T @param {T[]} items @param {(item: T) => Promise<unknown>} work */
export async function inTurns(items, work, atOnce = 3) {
  const waiting = items.values();
  const lane = async () => {
    for (const item of waiting) await work(item);
  };
  await Promise.all(Array.from({ length: atOnce }, lane));
}
