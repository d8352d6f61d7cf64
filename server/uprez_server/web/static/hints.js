// How strongly to apply a network to each stretch of the title, as the packager measured it.

import { config, fetchText } from "./page.js";

const FULL_WEIGHT = 64;

/** @type {{strength?: [number, number][]}[]} */
let rungs = [];

export async function loadHints() {
  try {
    if (config.hints) rungs = JSON.parse(await fetchText(config.hints)).rungs;
  } catch (error) {
    console.warn("uprez cannot load the hints:", error);
  }
}

/** @param {string} rungName @param {number} frame From the title's first. */
export function strengthAt(rungName, frame) {
  const spans = rungs[config.rung_names.indexOf(rungName)]?.strength;
  return (spans?.findLast(([first]) => first <= frame)?.[1] ?? FULL_WEIGHT) / FULL_WEIGHT;
}
