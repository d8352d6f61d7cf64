// A title's subtitles. The browser parses and times them; the page draws them, since the canvas covers the browser's.

import { fetchText, patiently } from "../engine/download.js";
import { recall, remember } from "../memory.js";
import { element, setPressed, stage, toast, video } from "../page.js";

/** @typedef {import("../engine/master.js").SubtitleRendition} Rendition */

const MPEG_TICKS_PER_S = 90_000;

/** uprez writes a rendition as one WebVTT segment. @param {string} url */
async function fetchWebVtt(url) {
  const uri = (await fetchText(url)).split(/\r?\n/).find((line) => line && !line.startsWith("#")) ?? "";
  return fetchText(new URL(uri, url).href);
}

/** @param {Rendition} rendition @param {number} clockOffsetS */
async function loadTrack({ url, name, language }, clockOffsetS) {
  const tell = (/** @type {number} */ failures) => failures === 1 && toast("The subtitles have not come yet");
  const text = await patiently(() => fetchWebVtt(url), tell);
  const source = URL.createObjectURL(new Blob([text], { type: "text/vtt" }));
  const tag = Object.assign(document.createElement("track"), { src: source, label: name, srclang: language });
  video.append(tag);
  tag.track.mode = "hidden";
  await new Promise((resolve, reject) => Object.assign(tag, { onload: resolve, onerror: reject }));
  const shiftS = Number(/MPEGTS:(\d+)/.exec(text)?.[1] ?? 0) / MPEG_TICKS_PER_S - clockOffsetS;
  for (const cue of Array.from(tag.track.cues ?? [])) {
    Object.assign(cue, { startTime: cue.startTime + shiftS, endTime: cue.endTime + shiftS });
  }
  return tag.track;
}

/** @param {VTTCue} cue */
function isAtTop({ line, snapToLines }) {
  return line !== "auto" && line >= 0 && line < (snapToLines ? 8 : 50);
}

export class Subtitles {
  #menu = element("subtitle-menu", HTMLSelectElement);
  /** @type {Map<Rendition, Promise<TextTrack>>} */
  #tracks = new Map();
  /** @type {TextTrack | undefined} */
  #track;
  #lastChoice = 1;
  /** @type {Rendition[]} */
  #renditions = [];
  #stream;

  /** @param {import("../engine/stream.js").Stream} stream */
  constructor(stream) {
    this.#stream = stream;
    this.#menu.addEventListener("change", () => this.#prefer(this.#menu.selectedIndex));
    video.addEventListener("loadeddata", () => void this.#choose(this.#menu.selectedIndex));
  }

  /** The viewer's last choice holds for every title that has its language. @param {Rendition[]} renditions */
  offer(renditions) {
    this.#renditions = renditions;
    this.#tracks.clear();
    this.#menu.length = 1;
    this.#menu.append(...renditions.map(({ name }) => Object.assign(new Option(name), { dir: "auto" })));
    for (const part of document.querySelectorAll(".with-subtitles")) part.toggleAttribute("hidden", !renditions.length);
    const liked = recall("subtitles");
    const preferred =
      this.#find(({ name }) => name === liked?.name) ||
      this.#find(({ language, isForced }) => !!language && language === liked?.language && !isForced);
    const byDefault = this.#find(({ isDefault }) => isDefault);
    this.#lastChoice = preferred || byDefault || this.#best(false) || 1;
    this.#menu.selectedIndex = preferred || (liked === "off" ? 0 : byDefault) || this.#best(true);
    if (video.readyState >= video.HAVE_CURRENT_DATA) void this.#choose(this.#menu.selectedIndex);
  }

  next() {
    this.#announce((this.#menu.selectedIndex + 1) % this.#menu.length);
  }

  /** Forced subtitles stand in for none, unless they are all that there is. */
  toggle() {
    const [chosen, forced] = [this.#menu.selectedIndex, this.#best(true)];
    if (chosen === forced && this.#lastChoice !== forced) this.#announce(this.#lastChoice);
    else this.#announce(chosen === forced ? 0 : forced);
  }

  /** @param {(rendition: Rendition) => boolean} test @returns {number} Its place in the menu, or 0. */
  #find(test) {
    return this.#renditions.findIndex(test) + 1;
  }

  /** In the viewer's language if it can be. @param {boolean} forced */
  #best(forced) {
    const own = navigator.language.split("-")[0];
    return (
      this.#find(({ isForced, language }) => isForced === forced && language.split("-")[0] === own) ||
      this.#find(({ isForced }) => isForced === forced)
    );
  }

  /** @param {number} choice */
  #prefer(choice) {
    const rendition = this.#renditions[choice - 1];
    remember(
      "subtitles",
      rendition && !rendition.isForced ? { name: rendition.name, language: rendition.language } : "off",
    );
    void this.#choose(choice);
  }

  /** @param {number} choice */
  #announce(choice) {
    if (!this.#renditions.length) return toast("This title has no subtitles");
    toast(`Subtitles: ${this.#menu.options[choice].text}`);
    this.#prefer(choice);
  }

  /** @param {number} choice Its place in the menu, where 0 is off. */
  async #choose(choice) {
    this.#menu.selectedIndex = choice;
    if (choice && !this.#renditions[choice - 1].isForced) this.#lastChoice = choice;
    setPressed("subtitles", choice > 0);
    stage.classList.toggle("subtitled", choice > 0);
    this.#track = undefined;
    this.#draw();
    const track = choice ? await this.#load(this.#renditions[choice - 1]) : undefined;
    if (this.#menu.selectedIndex !== choice) return;
    if (choice && !track) return void this.#choose(0);
    this.#track = track;
    for (const each of Array.from(video.textTracks)) if (each.mode === "showing") each.mode = "hidden";
    track?.addEventListener("cuechange", this.#draw);
    this.#draw();
  }

  /** @param {Rendition} rendition */
  async #load(rendition) {
    const loading = this.#tracks.get(rendition) ?? loadTrack(rendition, this.#stream.clockOffsetS);
    this.#tracks.set(rendition, loading);
    try {
      return await loading;
    } catch {
      this.#tracks.delete(rendition);
      toast("The subtitles could not be loaded");
      return undefined;
    }
  }

  /** The browser's own parser makes the nodes, and knows no tags but WebVTT's. */
  #draw = () => {
    const cues = /** @type {VTTCue[]} */ (Array.from(this.#track?.cues ?? []));
    const active = cues.filter(
      ({ startTime, endTime }) => startTime <= video.currentTime && video.currentTime < endTime,
    );
    for (const [id, top] of /** @type {const} */ ([
      ["cues-top", true],
      ["cues-bottom", false],
    ])) {
      const paragraphs = active
        .filter((cue) => isAtTop(cue) === top)
        .map((cue) => {
          const paragraph = document.createElement("p");
          paragraph.append(cue.getCueAsHTML());
          return paragraph;
        });
      element(id, HTMLElement).replaceChildren(...paragraphs);
    }
  };
}
