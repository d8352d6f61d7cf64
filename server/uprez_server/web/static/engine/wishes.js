// What the viewer has asked of the quality, on this title or on an earlier one.

import { recall } from "../memory.js";
import { config } from "../page.js";
import { sideOf } from "./master.js";

/**
 * @typedef {import("./master.js").Rung} Rung
 * @typedef {"auto" | "saver" | "sound" | {side: number, bps: number} | null} Quality As it is remembered.
 */

/** A lesson's 1080p may cost a hundredth of a film's, so a remembered size does not hold at any price. */
const MAX_REMEMBERED_RATIO = 3;

/** This title's nearest to the viewer's last choice, if that was of a rung. @param {Rung[]} rungs */
export function rememberedRung(rungs) {
  /** @type {Quality} */
  const liked = config.is_saved ? null : recall("quality");
  if (liked === "sound") return config.is_live || !config.width ? undefined : rungs[0].audio;
  if (!liked || typeof liked !== "object") return undefined;
  const distance = (/** @type {Rung} */ rung) => Math.abs(Math.log(rung.bitrateBps / liked.bps));
  const allowed = rungs.filter(
    (rung) => sideOf(rung) <= liked.side && rung.bitrateBps <= MAX_REMEMBERED_RATIO * liked.bps,
  );
  return (
    allowed.toSorted((one, other) => sideOf(other) - sideOf(one) || distance(one) - distance(other))[0] ?? rungs[0]
  );
}

/** What a choice comes to in a title that may have been replaced. @param {Rung[]} rungs @param {Rung | undefined} fixed */
export function keptRung(rungs, fixed) {
  return fixed && ([...rungs, rungs[0].audio].find((rung) => rung?.name === fixed.name) ?? rememberedRung(rungs));
}

/** What the viewer wants of the rungs that are chosen for them. */
export const wishes = {
  /** Also for whoever chose the sound alone, in a title that does not offer that. */
  savesData: ["saver", "sound"].includes(recall("quality")),
  isEnhanced: false,
};

/** A saved title costs nothing. */
export const savesData = () =>
  !config.is_saved && (wishes.savesData || !!Reflect.get(navigator, "connection")?.saveData);
