// A title's subtitles. The browser parses and times them; the page draws them, since the canvas covers the browser's.

import { element, fetchText, setPressed, toast, video } from "./page.js";

/** @typedef {import("./master.js").SubtitleRendition} Rendition */

const MPEG_TICKS_PER_S = 90_000;

/** uprez writes a rendition as one WebVTT segment. @param {Rendition} rendition @param {number} clockOffsetS */
async function loadTrack({ url, name, language }, clockOffsetS) {
  const uri = (await fetchText(url)).split(/\r?\n/).find((line) => line && !line.startsWith("#")) ?? "";
  const text = await fetchText(new URL(uri, url).href);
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
  #renditions;
  #stream;

  /** @param {Rendition[]} renditions @param {import("./stream.js").Stream} stream */
  constructor(renditions, stream) {
    this.#renditions = renditions;
    this.#stream = stream;
    this.#menu.append(...renditions.map(({ name }) => new Option(name)));
    for (const part of document.querySelectorAll(".with-subtitles")) part.toggleAttribute("hidden", !renditions.length);
    this.#menu.addEventListener("change", () => void this.#choose(this.#menu.selectedIndex));
    const byDefault = renditions.findIndex(({ isDefault }) => isDefault) + 1;
    const inViewersLanguage = renditions.findIndex(
      ({ language }) => language && navigator.language.startsWith(language),
    );
    this.#lastChoice = byDefault || inViewersLanguage + 1 || 1;
    video.addEventListener("loadeddata", () => void this.#choose(this.#menu.selectedIndex || byDefault), {
      once: true,
    });
    // An iPhone's full screen shows the video element alone.
    video.addEventListener("webkitbeginfullscreen", () => this.#track && (this.#track.mode = "showing"));
    video.addEventListener("webkitendfullscreen", () => this.#track && (this.#track.mode = "hidden"));
  }

  next() {
    this.#announce((this.#menu.selectedIndex + 1) % this.#menu.length);
  }

  toggle() {
    this.#announce(this.#menu.selectedIndex ? 0 : this.#lastChoice);
  }

  /** @param {number} choice */
  #announce(choice) {
    if (!this.#renditions.length) return toast("This title has no subtitles");
    toast(`Subtitles: ${this.#menu.options[choice].text}`);
    void this.#choose(choice);
  }

  /** @param {number} choice Its place in the menu, where 0 is off. */
  async #choose(choice) {
    this.#menu.selectedIndex = choice;
    this.#lastChoice = choice || this.#lastChoice;
    setPressed("subtitles", choice > 0);
    const track = choice ? await this.#load(this.#renditions[choice - 1]) : undefined;
    if (this.#menu.selectedIndex !== choice) return;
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
