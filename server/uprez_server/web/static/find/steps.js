// A title's chapters and slides: their list, their marks on the seek bar, and steps from one to the next.

import { make, ours, theirs } from "../elements.js";
import { fetchText, patiently } from "../engine/download.js";
import { config, element, toast, video } from "../page.js";
import { clockTime } from "../time.js";
import { ADDRESS_OR_TIME, chaptersIn, secondsOf } from "./chapters.js";
import { connectPreviews } from "./previews.js";
import { goTo, titleTimeS } from "./title-time.js";

/** @typedef {import("./chapters.js").Chapter} Chapter */

/** Further into a slide than this, a step back goes to its own start. */
const RESTART_AFTER_S = 3;

/** @param {string | undefined} url @returns {Promise<any>} Nothing if there is no such file. */
const loadJson = async (url) =>
  url &&
  patiently(() => fetchText(url))
    .then(JSON.parse)
    .catch(() => {});

function linkDescription() {
  const description = element("description", HTMLElement);
  const parts = (description.textContent ?? "").split(ADDRESS_OR_TIME).map((text, at) => {
    if (at % 2 && !/^\d/.test(text))
      return make("a", { href: text, rel: "noopener noreferrer", target: "_blank" }, text);
    if (at % 2 === 0 || secondsOf(text) >= config.duration_s) return text;
    const onclick = (/** @type {Event} */ event) => {
      event.preventDefault();
      showFrom(secondsOf(text));
    };
    return make("a", { href: `#t=${secondsOf(text)}`, onclick }, text);
  });
  description.replaceChildren(...parts);
}

/** @param {number} timeS */
function showFrom(timeS) {
  goTo(timeS);
  video.scrollIntoView({ block: "nearest" });
}

/** The file's own, or else the description's. @returns {Promise<Chapter[]>} */
async function loadChapters() {
  /** @type {{"start-time": number, titles: {title: string}[]}[] | undefined} */
  const listed = await loadJson(config.chapters);
  if (listed) return listed.map((each) => ({ startS: each["start-time"], title: each.titles[0].title }));
  return chaptersIn(element("description", HTMLElement).textContent ?? "", config.duration_s);
}

/** @param {Chapter[]} chapters */
function markSeekBar(chapters) {
  const stops = chapters.flatMap(({ startS }) => {
    const at = `7px + (100% - 14px) * ${startS / config.duration_s}`; // the thumb's middle does not reach the ends
    return startS ? `#0000 calc(${at} - 1px), #fff 0 calc(${at} + 1px), #0000 0` : [];
  });
  element("seek", HTMLElement).style.setProperty(
    "--marks",
    stops.length ? `linear-gradient(to right, ${stops})` : "none",
  );
}

/** @param {Chapter[]} chapters */
function chapterList(chapters) {
  const buttons = chapters.map(({ startS, title }) => {
    return make("button", { onclick: () => showFrom(startS) }, make("time", {}, clockTime(startS)), " ", theirs(title));
  });
  const list = make("ol", { className: "moments" }, ...buttons.map((button) => make("li", {}, button)));
  return { buttons, part: make("details", { className: "panel" }, ours(make("summary", {}, "Chapters")), list) };
}

/** @param {HTMLElement} tools Where the buttons go. @param {Promise<unknown>} styled */
export function connectPassages(tools, styled) {
  /** @type {{chapters: Chapter[], buttons: HTMLElement[], index?: import("./previews.js").PreviewIndex}} */
  const known = { chapters: [], buttons: [] };
  /** @type {HTMLElement[]} */
  let shown = [];
  const chapterAt = (/** @type {number} */ timeS) => known.chapters.findLastIndex(({ startS }) => startS <= timeS);

  async function load() {
    linkDescription();
    [known.chapters, known.index] = await Promise.all([loadChapters(), loadJson(config.previews?.index), styled]);
    for (const part of shown) part.remove();
    const { buttons, part } = chapterList(known.chapters);
    const steppers = known.index?.slides_s.length
      ? [
          make("button", { onclick: () => step(-1) }, "Previous slide"),
          make("button", { onclick: () => step(1) }, "Next slide"),
        ]
      : [];
    tools.prepend(...steppers);
    if (buttons.length) element("transcript", HTMLElement).after(part);
    [known.buttons, shown] = [buttons, [part, ...steppers]];
    markSeekBar(known.chapters);
    markCurrent();
  }

  function markCurrent() {
    const current = chapterAt(titleTimeS());
    known.buttons.forEach((button, at) => (button.ariaCurrent = String(at === current)));
  }

  /** By slides; or if it has none, by chapters. @param {1 | -1} direction */
  async function step(direction) {
    await loading;
    const slidesS = known.index?.slides_s ?? [];
    const startsS = slidesS.length ? slidesS : known.chapters.map(({ startS }) => startS);
    if (!startsS.length) return toast("This title has no slides or chapters");
    const nowS = titleTimeS() - (direction < 0 && !video.paused ? RESTART_AFTER_S : 0);
    const at = Math.max(
      0,
      startsS.findLastIndex((startS) => startS <= nowS) + (direction > 0 || video.paused ? direction : 0),
    );
    if (at < startsS.length) goTo(startsS[at]);
    const [number, count] = [Math.min(at + 1, startsS.length), startsS.length];
    toast(slidesS.length ? `Slide ${number} of ${count}` : `Chapter ${number} of ${count}`);
  }

  let loading = load();
  video.addEventListener("timeupdate", markCurrent);
  void styled.then(() =>
    connectPreviews(
      () => known.index,
      (timeS) => known.chapters[chapterAt(timeS)]?.title ?? "",
    ),
  );
  return { loaded: loading, step, renew: () => (loading = load()) };
}
