// Send what the owner has chosen, one file at a time, and show what the server is doing with each.

import { make, theirs } from "../elements.js";
import { OFFLINE, Refused, call, sentenceFor } from "./api.js";
import { button, factList, part, pause, sizeText } from "./dom.js";
import { createUpload, deleteUpload, fingerprintOf, sendFile } from "./tus.js";

/**
 * @typedef {object} Upload
 * @property {string} id
 * @property {string} collection
 * @property {string} file_name
 * @property {string} fingerprint
 * @property {"video" | "subtitles" | "description"} kind
 * @property {"uploading" | "waiting" | "improving" | "done" | "failed"} state
 * @property {number} size_bytes
 * @property {number} received_bytes
 * @property {number | null} share Of the work on it, while there is any.
 * @property {number | null} left_s
 * @property {string} error
 * @property {string[]} warnings
 */

const BUSY_POLL_MS = 2000;
const IDLE_POLL_MS = 15_000;
const SMALL_BYTES = 1e6;

/** @type {Upload[]} */
let uploads = [];
/** @type {Map<string, {file: File, bytesPerS: number}>} What this tab is to send, in order. */
const sending = new Map();
/** Those that were under way during this visit. Others that went well need no mention. */
const followed = new Set();
/** @type {Map<string, {item: HTMLElement, layout: string}>} */
const shownRows = new Map();
let turn = Promise.resolve();
let polledMs = -Infinity;

export const isSending = () => sending.size > 0;

/** @param {import("./dropped.js").Chosen[]} chosen @param {{collection?: string, title?: string, kind?: string}} place */
export async function addFiles(chosen, place) {
  const visible = chosen.filter(({ path }) => !/(^|\/)(\.|__MACOSX\/)|(Thumbs\.db|desktop\.ini)$/.test(path));
  visible.sort((a, b) => a.path.localeCompare(b.path, "en", { numeric: true }));
  const prints = visible.map(({ file }) => fingerprintOf(file, `${place.title ?? ""}/${file.name}`));
  const idle = (/** @type {string} */ fingerprint) =>
    uploads.filter((each) => each.fingerprint === fingerprint && each.state !== "failed" && !sending.has(each.id));
  const isBegun = (/** @type {Upload} */ upload) => upload.state === "uploading";
  // Files that are chosen again after a closed tab keep their course, and those that had come are not sent twice.
  const isResumed = (await Promise.allSettled(prints)).some(
    (each) => each.status === "fulfilled" && idle(each.value).some(isBegun),
  );
  const added = [];
  for (const [at, { file, path }] of visible.entries()) {
    try {
      const fingerprint = await prints[at];
      const earlier = isResumed ? (idle(fingerprint).find(isBegun) ?? idle(fingerprint).at(-1)) : undefined;
      const id =
        earlier?.id ?? (await createUpload(file, { filename: file.name, relativePath: path, fingerprint, ...place }));
      if (sending.has(id)) continue;
      sending.set(id, { file, bytesPerS: 0 });
      followed.add(id);
      added.push({ id, file });
    } catch (error) {
      showLeftOut(path, error);
    }
  }
  // The server now knows of every video, so their subtitles can go first and wait for them.
  for (const { id, file } of added.toSorted((a, b) => +(a.file.size > SMALL_BYTES) - +(b.file.size > SMALL_BYTES)))
    turn = turn.then(() => sendOne(id, file));
  polledMs = -Infinity;
}

/** @param {string} id @param {File} file */
async function sendOne(id, file) {
  try {
    await sendFile(id, file, (_, bytesPerS) => {
      const own = sending.get(id);
      if (own) own.bytesPerS += (bytesPerS - own.bytesPerS) * (own.bytesPerS ? 0.3 : 1);
    });
    uploads = uploads.map((each) =>
      each.id === id && each.state === "uploading" ? { ...each, state: "waiting" } : each,
    );
  } catch (error) {
    if (!(error instanceof Refused && error.status === 404)) showLeftOut(file.name, error);
  }
  sending.delete(id);
  polledMs = -Infinity;
}

/** @param {string} name @param {unknown} error */
function showLeftOut(name, error) {
  const item = make(
    "li",
    {},
    make("div", {}, theirs(name), make("p", { className: "note failure" }, sentenceFor(error))),
  );
  item.append(button("Dismiss", () => item.remove()));
  part("queue").append(item);
}

/** @param {number | null} leftS */
function leftText(leftS) {
  if (!leftS) return "";
  if (leftS < 60) return "Under a minute left";
  return leftS < 5400 ? `About ${Math.round(leftS / 60)} min left` : `About ${(leftS / 3600).toFixed(1)} h left`;
}

/** @param {Upload} upload @returns {{facts: string[], share?: number}} */
function standing(upload) {
  const { state, share, size_bytes: sizeBytes, received_bytes: receivedBytes } = upload;
  if (state === "uploading") {
    const own = sending.get(upload.id);
    const amount = `${sizeText(receivedBytes)} / ${sizeText(sizeBytes)}`;
    const left = own?.bytesPerS ? leftText((sizeBytes - receivedBytes) / own.bytesPerS) : "";
    const doing = own ? "Uploading" : "Not all of it has come. Choose the same file to go on.";
    return { facts: [doing, amount, left], share: receivedBytes / sizeBytes };
  }
  if (state === "done") return { facts: [upload.kind === "video" ? "Ready" : "Added"] };
  if (state === "failed") return { facts: ["This file could not be used."] };
  const watchable = state === "improving" ? "It can be watched now." : "";
  if (share === null)
    return { facts: [watchable, upload.kind === "video" ? "Waiting its turn" : "Waiting for its video"] };
  return { facts: [watchable, watchable ? "Improving" : "Preparing", leftText(upload.left_s)], share };
}

/** @param {Upload} upload */
function buttonsFor({ id, state }) {
  const asking = (/** @type {() => Promise<unknown>} */ ask) => () =>
    ask().then(
      () => (polledMs = -Infinity),
      (error) => (part("trouble").textContent = sentenceFor(error)),
    );
  const [remove, retry] = [asking(() => deleteUpload(id)), asking(() => call(`queue/${id}`, {}))];
  if (state === "failed") return [button("Try again", retry), button("Dismiss", remove)];
  return [button(state === "done" ? "Dismiss" : "Cancel", remove)];
}

/** Rows are changed in place, so that a button keeps the focus, and a tap is never lost. */
function showQueue() {
  const wanted = uploads.filter((each) => each.state !== "done" || each.warnings.length || followed.has(each.id));
  for (const [id, { item }] of shownRows)
    if (!wanted.some((each) => each.id === id) && shownRows.delete(id)) item.remove();
  for (const upload of wanted) {
    const { facts, share } = standing(upload);
    const { item, layout } = shownRows.get(upload.id) ?? {
      item: part("queue").appendChild(make("li", {})),
      layout: "",
    };
    const wantedLayout = ["done", "failed"].includes(upload.state) ? upload.state : "busy";
    if (layout !== wantedLayout) item.replaceChildren(make("div", {}), ...buttonsFor(upload));
    shownRows.set(upload.id, { item, layout: wantedLayout });
    followed.add(upload.id);
    item.firstElementChild?.replaceChildren(
      theirs([upload.collection, upload.file_name].filter(Boolean).join("/")),
      make("p", { className: "facts" }, ...factList(facts)),
      make("p", { className: "note failure" }, ...(upload.error ? [upload.error] : [])),
      ...upload.warnings.map((warning) => make("p", { className: "note" }, warning)),
      share === undefined ? "" : make("progress", { value: share, ariaLabel: "Progress" }),
    );
  }
}

/** @param {() => Promise<unknown>} showLibrary It is called when an upload may have changed that, and now and then. */
export async function followQueue(showLibrary) {
  const states = () => uploads.map((each) => each.state).join();
  for (let hasFailed = false; ; await pause(200)) {
    const isBusy = hasFailed || isSending() || uploads.some((each) => ["waiting", "improving"].includes(each.state));
    const isDue = performance.now() - polledMs > (isBusy ? BUSY_POLL_MS : IDLE_POLL_MS);
    if (!isDue || (document.hidden && polledMs > 0)) continue;
    polledMs = performance.now();
    try {
      const before = states();
      ({ uploads } = await call("queue"));
      showQueue();
      if (!isBusy || hasFailed || states() !== before) await showLibrary();
      part("trouble").textContent = "";
      hasFailed = false;
    } catch (error) {
      part("trouble").textContent = error instanceof Refused ? error.message : OFFLINE;
      hasFailed = true;
    }
  }
}
