// What a viewer can take away: a link to the moment, a screenshot and the session's log.

import { logText } from "../log/log.js";
import { address, config, download, element, setText, toast, video } from "../page.js";
import { playhead } from "../playhead.js";
import { clockTime } from "../time.js";

const titleName = () => element("title", HTMLElement).textContent;

/** A page on plain HTTP has no `navigator.clipboard`, but may copy what is selected. @param {HTMLInputElement} field */
async function copyFrom(field) {
  try {
    await navigator.clipboard.writeText(field.value);
    return true;
  } catch {
    field.select();
    return document.execCommand("copy");
  }
}

/** The link is also shown under its button, since the video and its messages may be scrolled out of sight. */
export async function copyLink() {
  const timeS = Number.isFinite(playhead.timeS) ? Math.floor(playhead.timeS) : 0;
  const url = new URL(address);
  url.searchParams.delete("t");
  url.hash = `t=${timeS}`;
  history.replaceState(null, "", url.hash); // a whole address would have to repeat any password in it
  const field = element("link-field", HTMLInputElement);
  field.value = url.href;
  element("link", HTMLElement).hidden = false;
  const isCopied = await copyFrom(field);
  const moment = config.show ? "that moment" : clockTime(timeS);
  setText("link-label", isCopied ? `Copied a link to ${moment}` : `Copy this link to ${moment}`);
  if (isCopied) field.blur(); // or it would take the player's keys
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
