// Over the seek bar: the time, the chapter and a small picture. A picture is fetched only where the pointer rests.

import { make, tell, theirs } from "../elements.js";
import { request } from "../engine/download.js";
import { config, element, leadS, timeline } from "../page.js";
import { clockTime } from "../time.js";

/** @typedef {{times_s: number[], sizes_bytes: number[], slides_s: number[]}} PreviewIndex */

const POINTER_REST_MS = 150;
const THUMB_PIXELS = 14;
/** @type {Map<string, Promise<Blob>>} By address and number. */
const fetchedPreviews = new Map();
/** @type {Map<string, Blob>} From a server that has no ranges. */
const wholePacks = new Map();

/** @param {string} url @param {PreviewIndex} index @param {number} number */
async function fetchPreview(url, { sizes_bytes }, number) {
  const start = sizes_bytes.slice(0, number).reduce((total, size) => total + size, 0);
  const end = start + sizes_bytes[number];
  if (!wholePacks.has(url)) {
    const response = await request(url, { headers: { Range: `bytes=${start}-${end - 1}` } });
    if (response.status === 206) return response.blob();
    wholePacks.set(url, await response.blob());
  }
  return /** @type {Blob} */ (wholePacks.get(url)).slice(start, end);
}

/** @param {() => PreviewIndex | undefined} currentIndex @param {(timeS: number) => string} chapterAt */
export function connectPreviews(currentIndex, chapterAt) {
  const bar = element("seek", HTMLInputElement);
  const [canvas, clock, chapter] = [make("canvas", { hidden: true }), make("time", {}), theirs("")];
  const tip = make(
    "div",
    { id: "preview", hidden: true, ariaHidden: "true" },
    canvas,
    make("p", {}, clock, " ", chapter),
  );
  let [wanted, timer] = ["", 0];

  /** @param {number} timeS */
  function showPicture(timeS) {
    const [index, url] = [currentIndex(), config.previews?.pictures];
    if (!index || !url) return void (canvas.hidden = true);
    const number = Math.max(
      0,
      index.times_s.findLastIndex((startS) => startS <= timeS),
    );
    const key = `${url} ${number}`;
    if (key === wanted) return;
    wanted = key;
    canvas.className = "stale";
    clearTimeout(timer);
    const draw = async () => {
      const loading = fetchedPreviews.get(key) ?? fetchPreview(url, index, number);
      fetchedPreviews.set(key, loading);
      const picture = await loading.then(createImageBitmap).catch(() => void fetchedPreviews.delete(key));
      if (key !== wanted) return;
      if (!picture) return void (wanted = "");
      Object.assign(canvas, { width: picture.width, height: picture.height, className: "", hidden: false });
      canvas.getContext("2d")?.drawImage(picture, 0, 0);
    };
    timer = setTimeout(draw, fetchedPreviews.has(key) ? 0 : POINTER_REST_MS);
  }

  /** @param {PointerEvent} event */
  function follow({ clientX }) {
    if (timeline.isLive || !config.duration_s) return;
    const [{ left, width, top }, around] = [bar, element("controls", HTMLElement)].map((each) =>
      each.getBoundingClientRect(),
    );
    const share = Math.max(0, Math.min(1, (clientX - left - THUMB_PIXELS / 2) / (width - THUMB_PIXELS)));
    const timeS = Math.max(0, share * Number(bar.max) - leadS());
    tip.style.setProperty("--x", `${left - around.left + share * width}px`);
    tip.style.bottom = `${around.bottom - top}px`;
    tell(clock, clockTime(timeS));
    tell(chapter, chapterAt(timeS));
    tip.hidden = false;
    showPicture(timeS);
  }

  function hide() {
    tip.hidden = true;
    wanted = "";
    clearTimeout(timer);
  }

  bar.after(tip);
  bar.addEventListener("pointerdown", follow);
  bar.addEventListener("pointermove", follow);
  for (const type of ["pointerleave", "pointercancel"]) bar.addEventListener(type, hide);
}
