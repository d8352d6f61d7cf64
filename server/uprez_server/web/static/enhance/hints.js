// What the packager measured of each rung: its segments' sizes and qualities, and where and how strongly to enhance.

import { fetchText, patiently } from "../engine/download.js";
import { address, config, timeline } from "../page.js";

/** @typedef {import("../log/session.js").Frame} Frame */

const FULL_WEIGHT = 64;

/** Gives each rung its own. A show's are renewed, so they are not waited for. @param {import("../engine/master.js").Rung[]} rungs */
export async function loadHints(rungs) {
  const { isLive } = timeline;
  try {
    if (isLive) {
      const folder = new URL(config.master, address);
      const manifest = JSON.parse(await fetchText(new URL("title.json", folder).href));
      config.hints = manifest.hints ? new URL(manifest.hints.uri, folder).href : "";
      config.rung_names = manifest.rungs.map((/** @type {{name: string}} */ { name }) => name);
    }
    const { hints: url, rung_names: names } = config;
    const text = url && (await (isLive ? fetchText(url) : patiently(() => fetchText(url))));
    const hinted = text ? JSON.parse(text).rungs : [];
    for (const rung of rungs) rung.hints = hinted[names.indexOf(rung.name)];
  } catch (error) {
    console.warn("uprez plays without the hints:", error);
  }
}

/** A live show's hints are of its last few segments. @param {"strength" | "text"} kind @param {Frame} frame */
function weightAt(kind, { segment, tick }) {
  const steps = segment.rung.hints?.[kind];
  return (steps?.findLast(([first]) => timeline.isLive || first <= segment.firstTick + tick) ?? steps?.[0])?.[1];
}

/** Whether a text model takes the others' place. @param {Frame} frame */
export const isText = (frame) => !!weightAt("text", frame);

/** @param {Frame} frame @param {import("../page.js").ModelEntry} model */
export function strengthAt(frame, { generic, text }) {
  const weight = text ? weightAt("text", frame) || undefined : weightAt("strength", frame);
  return (generic ? (weight ?? FULL_WEIGHT) : FULL_WEIGHT) / FULL_WEIGHT;
}
