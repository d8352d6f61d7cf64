// What a viewer can take away: a link to the moment, a screenshot and the session's log.

import { logText } from "../log/log.js";
import { download, element, toast, video } from "../page.js";
import { clockTime } from "../time.js";

const titleName = () => element("title", HTMLElement).textContent;

/** The address bar gets it too, since a page on plain HTTP may have no clipboard. */
export async function copyLink() {
  const url = new URL(location.href);
  url.searchParams.delete("t");
  url.hash = `t=${Math.floor(video.currentTime)}`;
  history.replaceState(null, "", url);
  try {
    await navigator.clipboard.writeText(url.href);
    toast(`Copied a link to ${clockTime(video.currentTime)}`);
  } catch {
    toast(`The address bar now links to ${clockTime(video.currentTime)}`);
  }
}

/** @param {import("../enhance/enhancer.js").Enhancer} enhancer */
export function saveScreenshot({ shown }) {
  if (!video.videoWidth) return toast("There is no picture to save");
  let canvas = element("canvas", HTMLCanvasElement);
  if (!shown) {
    canvas = Object.assign(document.createElement("canvas"), { width: video.videoWidth, height: video.videoHeight });
    canvas.getContext("2d")?.drawImage(video, 0, 0);
  }
  canvas.toBlob((blob) => blob && download(blob, `${titleName()}-${video.currentTime.toFixed(2)}s.png`));
}

/** @param {import("../log/session.js").Session} session @param {string} model */
export function saveLog(session, model) {
  if (!session.plays.length) return toast("Nothing has played yet");
  download(new Blob([logText(session, model)], { type: "application/jsonl" }), `${titleName()}.jsonl`);
}
