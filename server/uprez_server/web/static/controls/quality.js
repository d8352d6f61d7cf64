// The choice of quality, as a menu over the video and as a price list under it, with what has been spent.

import { untimed } from "../engine/link.js";
import { sideOf } from "../engine/master.js";
import { keptRung, rememberedRung, savesData, wishes } from "../engine/wishes.js";
import { remember } from "../memory.js";
import { config, element, setText, toast } from "../page.js";

/**
 * @typedef {import("../engine/master.js").Rung} Rung
 * @typedef {{value: string, label: string, rung?: Rung}} Choice
 */

const qualityMenu = element("quality-menu", HTMLSelectElement);
const SPENT_MS = 1000;

/** @param {number} bytes */
const inMegabytes = (bytes) => `${(bytes / 1e6).toFixed(bytes < 1e6 ? 2 : bytes < 1e7 ? 1 : 0)} MB`;

/** Of the whole title; or, where its length is not known, of an hour. @param {Rung} rung */
function priceOf({ bitrateBps }) {
  const isWhole = !config.is_live && config.duration_s > 0;
  return `${inMegabytes((bitrateBps * (isWhole ? config.duration_s : 3600)) / 8)}${isWhole ? "" : " an hour"}`;
}

/** All that has crossed the link for this page: not what the cache had, but also what was given up. */
export function connectSpent() {
  let timedBytes = 0;
  const add = (/** @type {PerformanceEntry[]} */ entries) => {
    for (const entry of entries) timedBytes += /** @type {PerformanceResourceTiming} */ (entry).transferSize;
  };
  const observer = new PerformanceObserver((list) => add(list.getEntries()));
  for (const type of ["navigation", "resource"]) observer.observe({ type, buffered: true });
  add(observer.takeRecords());
  const spentBytes = () => timedBytes + untimed.bytes;
  const show = () => setText("spent", `${inMegabytes(spentBytes())} used so far`);
  show(); // or its line would later push the buttons below it down
  setInterval(show, SPENT_MS);
  return spentBytes;
}

export class QualityMenu {
  /** @type {Choice[]} */
  #choices = [];
  /** @type {HTMLButtonElement[]} */
  #buttons = [];
  #stream;

  /** @param {import("../engine/stream.js").Stream} stream */
  constructor(stream) {
    this.#stream = stream;
    qualityMenu.addEventListener("change", () => this.#choose(qualityMenu.selectedIndex));
  }

  /** @param {Rung[]} rungs */
  offer(rungs) {
    const isOurs = this.#stream.name === "uprez";
    const audio = isOurs && config.width && !config.is_live ? rungs[0].audio : undefined;
    const labelOf = (/** @type {Rung} */ rung) => (sideOf(rung) ? `${sideOf(rung)}p, ${priceOf(rung)}` : priceOf(rung));
    this.#choices = [
      { value: "auto", label: "Automatic" },
      // Only our own engine has the policy. The others can at least keep to the lowest rung.
      ...(rungs.length > 1 ? [{ value: "saver", label: "Data saver", rung: isOurs ? undefined : rungs[0] }] : []),
      ...rungs.map((rung) => ({ value: rung.name, label: labelOf(rung), rung })),
      ...(audio ? [{ value: "sound", label: `Sound only, ${priceOf(audio)}`, rung: audio }] : []),
    ];
    qualityMenu.replaceChildren(...this.#choices.map(({ label, value }) => new Option(label, value)));
    this.#buttons = this.#choices.map(({ label }, at) =>
      Object.assign(document.createElement("button"), { textContent: label, onclick: () => this.#choose(at) }),
    );
    element("prices", HTMLElement).replaceChildren(...this.#buttons);
    element("costs", HTMLElement).hidden = !!config.is_saved;
    const { name, fixed } = this.#stream;
    const liked = isOurs ? keptRung(rungs, fixed) : name === "native" ? undefined : (fixed ?? rememberedRung(rungs));
    const at = this.#choices.findIndex(({ value, rung }) =>
      liked ? rung === liked && value !== "saver" : value === "saver" && savesData(),
    );
    this.#show(Math.max(0, at));
    if (name === "hls.js" && at > 0) this.#stream.fixRung(this.#choices[at].rung);
  }

  next() {
    this.#choose((qualityMenu.selectedIndex + 1) % this.#choices.length);
    toast(`Quality: ${this.#choices[qualityMenu.selectedIndex].label}`);
  }

  /** @param {number} at */
  #choose(at) {
    const { value, rung } = this.#choices[at];
    remember("quality", rung?.name === value ? { side: sideOf(rung), bps: rung.bitrateBps } : value);
    wishes.savesData = ["saver", "sound"].includes(value);
    this.#show(at);
    this.#stream.fixRung(rung);
  }

  /** @param {number} chosen */
  #show(chosen) {
    qualityMenu.selectedIndex = chosen;
    this.#buttons.forEach((button, at) => button.setAttribute("aria-pressed", String(at === chosen)));
  }
}
