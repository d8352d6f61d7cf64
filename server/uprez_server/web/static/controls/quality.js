// The menu of rungs.

import { sideOf } from "../engine/master.js";
import { element, toast } from "../page.js";

/** @typedef {import("../engine/master.js").Rung} Rung */

const qualityMenu = element("quality-menu", HTMLSelectElement);

/** @param {Rung[]} rungs */
export function fillQualityMenu(rungs) {
  const label = (/** @type {Rung} */ rung) => {
    const side = sideOf(rung);
    const rate = `${Math.round(rung.bitrateBps / 1000)} kbit/s`;
    if (!side) return rate;
    return rungs.filter((each) => sideOf(each) === side).length > 1 ? `${side}p, ${rate}` : `${side}p`;
  };
  const chosen = qualityMenu.value;
  qualityMenu.length = 1;
  qualityMenu.append(...rungs.map((rung) => new Option(label(rung), rung.name, false, rung.name === chosen)));
}

/** @param {import("../engine/stream.js").Stream} stream @returns {() => void} Takes the next choice. */
export function connectQualityMenu(stream) {
  const apply = () => stream.fixRung(stream.rungs[qualityMenu.selectedIndex - 1]);
  qualityMenu.addEventListener("change", apply);
  return () => {
    qualityMenu.selectedIndex = (qualityMenu.selectedIndex + 1) % qualityMenu.length;
    toast(`Quality: ${qualityMenu.selectedOptions[0].text}`);
    apply();
  };
}
