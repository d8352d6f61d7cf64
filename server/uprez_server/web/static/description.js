// Keep the page's shape and words in step with its title, which may be replaced while the page is open.

import { fetchText } from "./engine/download.js";
import { address, config, setText, stage, video } from "./page.js";

/** A rung's sides are rounded, by up to so many pixels. */
const ROUNDING_PIXELS = 2;

/** The source's shape is the exact one, unless the frame on screen is plainly of another. */
export function fitShape() {
  const { videoWidth: width, videoHeight: height } = video;
  const aspect = config.width / config.height;
  const isSame = !width || Math.abs(width - aspect * height) <= ROUNDING_PIXELS * Math.max(1, aspect);
  stage.style.setProperty("--aspect", String((isSame ? aspect : width / height) || 16 / 9));
  stage.classList.toggle("audio", !config.width);
}

/** Takes over what the server would write into the page now. A reload would lose full screen, and leave to play. */
export async function rereadPage() {
  const fresh = new DOMParser().parseFromString(await fetchText(address.href, { cache: "no-store" }), "text/html");
  Object.assign(config, JSON.parse(fresh.getElementById("config")?.textContent ?? ""));
  for (const id of ["title", "facts", "description", "ladder"]) {
    setText(id, fresh.getElementById(id)?.textContent ?? "");
  }
  document.title = fresh.title;
  fitShape();
}
