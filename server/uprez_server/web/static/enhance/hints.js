// How strongly to apply a network to each stretch of the title, as the packager measured it.

import { fetchText } from "../engine/download.js";
import { config, timeline } from "../page.js";

const FULL_WEIGHT = 64;

/** @type {{strength?: [number, number][]}[]} */
let hinted = [];

/** @param {boolean} hasChanged Whether the title may no longer be the one that the page describes. */
export async function loadHints(hasChanged) {
  try {
    if (hasChanged) {
      const folder = new URL(config.master, location.href);
      const manifest = JSON.parse(await fetchText(new URL("title.json", folder).href));
      config.hints = manifest.hints ? new URL(manifest.hints.uri, folder).href : "";
      config.rung_names = manifest.rungs.map((/** @type {{name: string}} */ { name }) => name);
    }
    hinted = config.hints ? JSON.parse(await fetchText(config.hints)).rungs : [];
  } catch (error) {
    console.warn("uprez plays without the hints:", error);
  }
}

/** A live show's hints are of its last few segments. @param {import("../log/session.js").Frame} frame */
export function strengthAt({ segment, tick }) {
  const spans = hinted[config.rung_names.indexOf(segment.rung.name)]?.strength;
  const span = spans?.findLast(([first]) => timeline.isLive || first <= segment.firstTick + tick);
  return (span?.[1] ?? FULL_WEIGHT) / FULL_WEIGHT;
}
