// Save the titles that wait, one after another. Whichever tab is open does it, and only one at a time.

import { planSave } from "./plan.js";
import { cacheFor, dropUnusedCaches, onRecordsChanged, recordOf, records, siteTop, updateRecord } from "./store.js";
import { Refused, fetchWhole, inTurns } from "./transfer.js";

/** @typedef {import("./store.js").SaveRecord} SaveRecord */

const PROGRESS_EVERY_MS = 500;
const QUEUE_RETRY_MS = 3000;
/** Whether this tab is saving and cannot reach the server, and whether it is still fetching the player's own files. */
export const saving = { isLinkDown: false, isAtPlayer: false };

/** It returns when none waits any more. */
export async function saveWaiting() {
  await navigator.locks.request(`uprez-saving ${siteTop}`, async () => {
    for (let next; (next = records().find(({ state }) => state === "waiting"));) await saveOrNoteWhyNot(next);
  });
}

/** @param {SaveRecord} record */
async function saveOrNoteWhyNot(record) {
  const controller = new AbortController();
  const { signal } = controller;
  onRecordsChanged(() => {
    const now = recordOf(record.url);
    if (now?.state !== "waiting" || now.quality !== record.quality) controller.abort();
  }, signal);
  try {
    await saveTitle(record, signal).catch((error) => {
      if (error instanceof Refused) return saveTitle(record, signal); // a title that is replaced loses its files
      throw error;
    });
  } catch (error) {
    const isFull = /** @type {Error} */ (error).name === "QuotaExceededError";
    const stopped = signal.aborted ? [] : isFull ? records().filter(({ state }) => state === "waiting") : [record];
    for (const { url } of stopped) updateRecord(url, { state: isFull ? "full" : "refused" });
    if (stopped.length) console.warn("uprez could not save:", error);
  } finally {
    controller.abort();
    saving.isLinkDown = saving.isAtPlayer = false;
    await dropUnusedCaches();
  }
}

/** @param {SaveRecord} record @param {AbortSignal} signal */
async function saveTitle(record, signal) {
  const { url } = record;
  /** @param {boolean} isDown */
  const onLink = (isDown) => {
    if (saving.isLinkDown === isDown) return;
    saving.isLinkDown = isDown;
    updateRecord(url, {});
  };
  const plan = await planSave(record, { signal, onLink });
  const { label, sizeBytes } = plan.quality;
  saving.isAtPlayer = !records().some(({ player, files }) => files && player === plan.player);
  updateRecord(url, record.files ? {} : { player: plan.player }); // an earlier copy still needs its own
  await fillCache(await cacheFor(plan.player), plan.playerFiles, { signal, onLink });
  await startWorker(signal);
  saving.isAtPlayer = false;

  let [doneBytes, toldMs] = [0, 0];
  /** @param {number} bytes */
  const onBytes = (bytes) => {
    doneBytes += bytes;
    if (signal.aborted || performance.now() - toldMs < PROGRESS_EVERY_MS) return;
    toldMs = performance.now();
    updateRecord(url, { doneBytes: Math.min(doneBytes, sizeBytes) });
  };
  const cache = await cacheFor(url);
  await fillCache(cache, plan.files, { signal, onLink, onBytes });
  for (const [address, text, type] of plan.texts) {
    signal.throwIfAborted();
    await cache.put(address, new Response(text, { headers: { "Content-Type": type } }));
  }
  const wanted = new Set([...plan.files, ...plan.texts.map(([address]) => address)]);
  for (const request of await cache.keys()) if (!wanted.has(request.url)) await cache.delete(request);
  signal.throwIfAborted();
  updateRecord(url, {
    state: "saved",
    label,
    sizeBytes: doneBytes,
    doneBytes,
    edition: plan.edition,
    player: plan.player,
    files: wanted.size,
  });
}

/** @param {Cache} cache @param {string[]} urls @param {import("./transfer.js").TransferSettings} settings */
async function fillCache(cache, urls, settings) {
  /** @type {string[]} */
  const missing = [];
  let keptBytes = 0;
  for (const url of urls) {
    const kept = await cache.match(url);
    if (kept) keptBytes += Number(kept.headers.get("Content-Length"));
    else missing.push(url);
  }
  settings.onBytes?.(keptBytes);
  await inTurns(missing, async (url) => cache.put(url, await fetchWhole(url, settings)));
}

/** Only a device that saves something gets one. @param {AbortSignal} signal */
async function startWorker(signal) {
  const url = `${siteTop}uprez-worker.js`;
  const activeUrl = async () => (await navigator.serviceWorker.getRegistration(siteTop))?.active?.scriptURL;
  while (!(await activeUrl())?.endsWith("/uprez-worker.js")) {
    await fetchWhole(url, { signal }); // which waits out an outage, so that a failure here is the browser's refusal
    await navigator.serviceWorker.register(url).catch(async (error) => {
      if (!(error instanceof TypeError)) throw error;
      await new Promise((resolve) => setTimeout(resolve, QUEUE_RETRY_MS));
    });
    await new Promise((resolve) => setTimeout(resolve, PROGRESS_EVERY_MS));
  }
}
