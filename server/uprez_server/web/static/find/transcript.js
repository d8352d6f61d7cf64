// The transcript: a title's subtitles as a list, which follows the video and can be searched and clicked.

import { loadStyles, make, ours, tell, theirs } from "../elements.js";
import { fetchText, patiently } from "../engine/download.js";
import { element, stage, video } from "../page.js";
import { clockTime } from "../time.js";
import { loadCues } from "./cues.js";
import { goTo, titleTimeS } from "./title-time.js";
import { matchingCues, searchable } from "./words.js";

/** @typedef {import("../engine/master.js").SubtitleRendition} Rendition */

/** For so long after the viewer has scrolled the list, it stays where it is. */
const READING_MS = 5000;
const MAX_PINNED_SHARE = 0.45;
/** @type {Record<string, number>} */
const LINE_STEPS = { ArrowUp: -1, ArrowDown: 1, PageUp: -10, PageDown: 10, Home: -Infinity, End: Infinity };

class Transcript {
  /** @type {Rendition[]} */
  #renditions = [];
  /** @type {import("./cues.js").PlainCue[]} */
  #cues = [];
  /** @type {HTMLButtonElement[]} */
  #lines = [];
  /** @type {string[] | undefined} */
  #searchable;
  /** @type {HTMLElement | undefined} */
  #current;
  /** @type {HTMLElement | undefined} The one line that the tab key stops at. */
  #tabStop;
  #scrolledMs = -Infinity;
  #box = make("input", {
    type: "search",
    dir: "auto",
    ariaLabel: "Search the transcript",
    placeholder: "Search the transcript",
  });
  #menu = make("select", { ariaLabel: "Language of the transcript" });
  #status = make("p", { className: "facts", role: "status" });
  #list = make("ol", { className: "moments" });

  constructor() {
    const tools = make("div", { className: "finder" }, ours(this.#box), ours(this.#menu));
    element("transcript", HTMLElement).append(tools, ours(this.#status), this.#list);
    tools.addEventListener("keydown", (event) => event.stopPropagation()); // or the player would take the letters
    this.#box.addEventListener("input", () => this.#search());
    this.#box.addEventListener(
      "keydown",
      ({ key, isComposing }) => key === "Enter" && !isComposing && this.#goToNextMatch(),
    );
    this.#menu.addEventListener("change", () => this.#load());
    this.#list.addEventListener("keydown", (event) => this.#moveFocus(event));
    for (const type of ["wheel", "touchmove", "pointerdown", "keydown"]) {
      this.#list.addEventListener(type, () => (this.#scrolledMs = performance.now()), { passive: true });
    }
    for (const type of ["timeupdate", "seeking", "pendingseek"]) video.addEventListener(type, () => this.#follow());
  }

  /** It starts in the language of the subtitles that are shown. @param {Rendition[]} renditions */
  offer(renditions) {
    if (renditions === this.#renditions) return this.#follow(true);
    this.#renditions = renditions;
    const shown = renditions[element("subtitle-menu", HTMLSelectElement).selectedIndex - 1];
    const whole = [
      shown,
      ...renditions.filter(({ language }) => navigator.language.startsWith(language)),
      ...renditions,
    ];
    const chosen = whole.find((each) => each && !each.isForced);
    this.#menu.replaceChildren(
      ...renditions.map((each) => make("option", { dir: "auto", selected: each === chosen }, each.name)),
    );
    this.#menu.hidden = renditions.length < 2;
    void this.#load();
  }

  async #load() {
    const rendition = this.#renditions[this.#menu.selectedIndex];
    tell(this.#status, "Loading…");
    const cues = rendition && (await patiently(() => loadCues(rendition.url, fetchText)).catch(() => {}));
    if (rendition !== this.#renditions[this.#menu.selectedIndex]) return;
    this.#cues = cues ?? [];
    this.#searchable = undefined;
    this.#lines = this.#cues.map(({ startS, text }) => {
      const onclick = () => goTo(startS);
      return make("button", { tabIndex: -1, onclick }, make("time", {}, clockTime(startS)), " ", theirs(text));
    });
    this.#list.lang = rendition?.language ?? "";
    this.#list.replaceChildren(...this.#lines.map((line) => make("li", {}, line)));
    this.#search();
    if (!cues) tell(this.#status, "The subtitles could not be loaded");
  }

  #search() {
    const query = this.#box.value.trim();
    if (query) this.#searchable ??= this.#cues.map(({ text }) => searchable(text));
    const found = new Set(matchingCues(query, this.#searchable ?? []));
    Array.from(this.#list.children, (item, at) => item.toggleAttribute("hidden", !!query && !found.has(at)));
    tell(this.#status, query && (found.size ? `${found.size} found` : "The transcript does not have those words."));
    this.#list.scrollTop = 0;
    this.#stopTabAt(this.#shownLines()[0]);
    this.#follow(true);
  }

  #shownLines() {
    return this.#lines.filter((line) => !line.parentElement?.hidden);
  }

  #goToNextMatch() {
    const [shown, now] = [this.#shownLines(), this.#lines.findIndex((line) => line === this.#current)];
    (this.#lines.slice(now + 1).find((line) => !line.parentElement?.hidden) ?? shown[0])?.click();
  }

  /** @param {HTMLElement | undefined} line */
  #stopTabAt(line) {
    if (this.#tabStop) this.#tabStop.tabIndex = -1;
    if ((this.#tabStop = line)) line.tabIndex = 0;
  }

  /** @param {KeyboardEvent} event */
  #moveFocus(event) {
    if (!Object.hasOwn(LINE_STEPS, event.key)) return;
    event.preventDefault();
    const shown = this.#shownLines();
    const at = shown.findIndex((line) => line === event.target) + LINE_STEPS[event.key];
    this.#stopTabAt(shown[Math.max(0, Math.min(shown.length - 1, at))]);
    this.#tabStop?.focus();
  }

  /** Only the list scrolls, never the page. */
  #follow(isForced = false) {
    const timeS = titleTimeS();
    const line = this.#lines[this.#cues.findLastIndex(({ startS }) => startS <= timeS)];
    if (line === this.#current && !isForced) return;
    this.#current?.removeAttribute("aria-current");
    (this.#current = line)?.setAttribute("aria-current", "true");
    if (!line || this.#box.value.trim() || (!isForced && performance.now() - this.#scrolledMs < READING_MS)) return;
    if (!this.#list.contains(document.activeElement)) this.#stopTabAt(line);
    this.#list.scrollTop = line.offsetTop - this.#list.clientHeight / 3;
  }
}

/** The video stays in view over an open transcript, if that leaves room to read. */
function pinStage() {
  const { classList, style } = document.documentElement;
  const isOpen = element("transcript", HTMLDetailsElement).open;
  classList.toggle("pinned", isOpen && stage.offsetHeight < MAX_PINNED_SHARE * innerHeight);
  style.setProperty("--pinned-height", `${stage.offsetHeight}px`);
}

/** @returns {Promise<(renditions: Rendition[]) => void>} */
export async function connectTranscript() {
  await loadStyles();
  const transcript = new Transcript();
  element("transcript", HTMLElement).addEventListener("toggle", pinStage);
  new ResizeObserver(pinStage).observe(stage);
  return (renditions) => transcript.offer(renditions);
}
