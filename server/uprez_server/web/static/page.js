// What the server wrote into the page, and the page's plain output.

/**
 * @typedef {object} ModelEntry
 * @property {string} name
 * @property {string} digest
 * @property {string} url Its passes, as `network.js` takes them.
 * @property {number} scale
 * @property {number} macs Multiply-adds for each pixel of the video.
 * @property {boolean} automatic Whether it may be chosen without being asked for.
 * @property {boolean} text Whether it is for screens, where the hints call for it.
 * @property {boolean} generic Whether the hints' strengths are for it.
 *
 * @typedef {"waiting" | "on" | "away" | "stopped" | "ended"} ShowState
 *
 * @typedef {object} Config
 * @property {string} master
 * @property {Record<string, string>} playlists Their openings, by their addresses from the master playlist.
 * @property {number} duration_s
 * @property {boolean} is_live
 * @property {{state: ShowState, id: string} | null} show Null for an ordinary title.
 * @property {number} width The source's; 0 for audio alone.
 * @property {number} height
 * @property {number} fps Ticks a second. A frame lasts one or more.
 * @property {Record<string, number>} audio_bps Each audio rendition's rate, by its name.
 * @property {string} poster
 * @property {string} hints
 * @property {string} chapters
 * @property {{index: string, pictures: string} | null} previews
 * @property {{root: string, label: string, is_flat: boolean} | null} course If flat, it has no inner collections.
 * @property {boolean} [is_saved] Whether the page and the title come from this device.
 * @property {string[]} rung_names In the hints' order.
 * @property {ModelEntry[]} models The automatic ones of each scale are in order of gain.
 * @property {Record<"x4" | "x2" | "text" | "text_x2", number>} max_side The largest short side for each kind of model.
 * @property {number} text_x2_zoom How much larger than it is a screen must be shown, to be enlarged.
 */

/** A title's first frame comes so many ticks after zero. */
export const LEAD_TICKS = 2;
/** A link that has brought the page so soon can bring the rest of it without holding the video up. */
const QUICK_PAGE_S = 1;
const TOAST_MS = 2500;
let toastTimer = 0;
/** @type {Map<string, string>} What `setText` last wrote, by id. */
const untranslated = new Map();
/** By its cause. Only the first that has a sentence is shown. */
const notices = { failure: "", access: "", link: "", picture: "", show: "" };

/**
 * @template {Element} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
export function element(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`the page has no ${type.name} #${id}`);
  return found;
}

/** @type {Config} */
export const config = JSON.parse(element("config", HTMLScriptElement).text);
export const address = Object.assign(new URL(location.href), { username: "", password: "" });
export const stage = element("stage", HTMLElement);
export const video = element("video", HTMLVideoElement);
export const leadS = () => LEAD_TICKS / config.fps;

/** As it is before any playlist has been read. */
export const firstTimeline = () => ({
  startS: 0,
  endS: leadS() + config.duration_s,
  isLive: false,
  readS: 0,
  grewS: 0,
  hasGrown: false,
  stepS: 0,
  holdBackS: 0,
});

/**
 * What can be played, on the video element's clock. On the page's clock, a playlist last came at `readS`, and a live
 * show's end grew by `stepS` at `grewS`.
 */
export const timeline = firstTimeline();

/** The short side of the picture as it is shown, in the device's pixels. */
export function shownSide() {
  const { width, height } = video.getBoundingClientRect();
  return devicePixelRatio * Math.min(width, height);
}

export const nowS = () => performance.now() / 1000;

export const isQuickPage = nowS() < QUICK_PAGE_S;

/** On a thin link, all else waits for the first fragments, or for the viewer to reach for a control. */
export const mayLoadMore = new Promise((resolve) => {
  if (isQuickPage) resolve(undefined);
  video.addEventListener("loadedmetadata", resolve);
  for (const type of ["pointerdown", "keydown"]) addEventListener(type, resolve);
});

/** The time that a viewer at the edge sees. The edge comes in steps, and is taken to move on between them. */
export function livePoint() {
  const { startS, endS, grewS, stepS, holdBackS } = timeline;
  return Math.max(startS, endS + Math.min(stepS, nowS() - grewS) - holdBackS);
}

/** @param {string} id @param {() => unknown} action */
export function onClick(id, action) {
  element(id, HTMLElement).addEventListener("click", action);
}

/** Leaves the same text alone, or a screen reader would repeat it. @param {string} id @param {string} text */
export function setText(id, text) {
  const target = element(id, HTMLElement);
  if ((untranslated.get(id) ?? target.textContent) !== text) target.textContent = text;
  untranslated.set(id, text);
}

/** @param {string} id @param {boolean} pressed */
export function setPressed(id, pressed) {
  element(id, HTMLButtonElement).setAttribute("aria-pressed", String(pressed));
}

/** A few words over the video, for a moment. @param {string} text */
export function toast(text) {
  setText("toast", text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => setText("toast", ""), TOAST_MS);
}

/** Says why the video waits, until the same cause has no sentence. @param {keyof typeof notices} cause @param {string} text */
export function notify(cause, text) {
  notices[cause] = text;
  setText("notice", Object.values(notices).find(Boolean) ?? "");
  if (text) stage.dispatchEvent(new Event("notice"));
}

/** Says why the video cannot play; or, with no sentence, that it can again. @param {string} sentence */
export function fail(sentence) {
  notify("failure", sentence);
  stage.classList.toggle("failed", !!sentence);
}

/** @param {Blob} blob @param {string} name */
export function download(blob, name) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** @param {number} ms @returns {Promise<void>} */
export function sleep(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}
