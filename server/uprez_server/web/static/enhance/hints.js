// How strongly to apply a network to each stretch of the title, as the packager measured it.

import { fetchText, patiently } from "../engine/download.js";
import { address, config, timeline } from "../page.js";

const FULL_WEIGHT = 64;

/** @type {{strength?: [number, number][]}[]} */
let hinted = [];

export function forgetHints() {
  hinted = [];
}

/** @param {boolean} isLive A show's are renewed, so they are not waited for in an outage. */
export async function loadHints(isLive) {
  try {
    if (isLive) {
      const folder = new URL(config.master, address);
      const manifest = JSON.parse(await fetchText(new URL("title.json", folder).href));
      config.hints = manifest.hints ? new URL(manifest.hints.uri, folder).href : "";
      config.rung_names = manifest.rungs.map((/** @type {{name: string}} */ { name }) => name);
    }
    const url = config.hints;
    const text = url && (await (isLive ? fetchText(url) : patiently(() => fetchText(url))));
    if (url === config.hints) hinted = text ? JSON.parse(text).rungs : [];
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
