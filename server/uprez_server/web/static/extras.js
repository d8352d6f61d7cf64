// All of the page that its first frames do not need: enhancement, subtitles, menus and the poster.

import { connectKeys } from "./controls/keys.js";
import { connectQualityMenu, fillQualityMenu } from "./controls/quality.js";
import { copyLink, saveLog, saveScreenshot } from "./controls/share.js";
import { Split } from "./controls/split.js";
import { connectStatus, toggleOverlay } from "./controls/status.js";
import { Subtitles } from "./controls/subtitles.js";
import { seekTo } from "./controls/transport.js";
import { isThinLink, linkIsSpare, throughput } from "./engine/link.js";
import { Enhancer } from "./enhance/enhancer.js";
import { loadHints } from "./enhance/hints.js";
import { address, config, element, onClick, setText, timeline, toast, video } from "./page.js";

/**
 * @typedef {import("./engine/master.js").Master} Master
 * @typedef {import("./log/session.js").Session} Session
 */

const SPARE_BUFFER_S = 4;
const LIVE_HINTS_MS = 30_000;

/** The model that `?model=` asks for. */
function fixedModel() {
  const name = address.searchParams.get("model") || "auto";
  const model = config.models.find((entry) => entry.name === name);
  if (!model && name !== "auto") {
    const names = config.models.map((entry) => entry.name).join(", ");
    setText("warning", `There is no model named “${name}”, so one is chosen for you. There are ${names}.`);
  }
  return model;
}

/** @param {Session} session @param {Enhancer} enhancer @param {Subtitles} subtitles */
function connectMenus(session, enhancer, subtitles) {
  const split = new Split(enhancer);
  const toggleEnhancement = () => {
    if (!enhancer.isWanted) return toast("This title is shown as it was sent");
    enhancer.enabled = !enhancer.enabled;
    toast(`Enhancement ${enhancer.enabled ? "on" : "off"}`);
  };
  const showHelp = () => element("help", HTMLDialogElement).showModal();
  const stepFrame = (/** @type {1 | -1} */ direction) => {
    video.pause();
    seekTo(session.stepS(direction));
  };
  connectStatus(session, enhancer);
  onClick("enhance", toggleEnhancement);
  onClick("split", () => split.toggle());
  onClick("subtitles", () => subtitles.toggle());
  onClick("copy-link", copyLink);
  onClick("save-log", () => saveLog(session, enhancer.fixed?.name ?? "auto"));
  onClick("open-help", showHelp);
  onClick("close-help", () => element("help", HTMLDialogElement).close());
  connectKeys({
    ",": () => stepFrame(-1),
    ".": () => stepFrame(1),
    e: toggleEnhancement,
    s: () => split.toggle(),
    r: connectQualityMenu(session.stream),
    j: () => subtitles.next(),
    v: () => subtitles.toggle(),
    c: () => saveScreenshot(enhancer),
    i: toggleOverlay,
    h: showHelp,
    "?": showHelp,
  });
}

/** @param {Session} session @param {Enhancer} enhancer */
async function loadWhenSpare(session, enhancer) {
  await linkIsSpare(SPARE_BUFFER_S);
  // Until it is played, a video's first frame does for a poster on a thin link.
  const wantsPoster = !config.width || (!video.played.length && video.paused && !isThinLink());
  if (config.poster && wantsPoster) element("poster", HTMLImageElement).src = config.poster;
  if (!enhancer.isWanted) return;
  void enhancer.load(() => throughput.bps > 2.2 * (session.rung?.bitrateBps ?? 0));
  await loadHints(timeline.isLive);
  session.repeatFrame();
  setInterval(() => timeline.isLive && loadHints(true), LIVE_HINTS_MS);
}

/** @param {Session} session @param {Master} master */
export function connectExtras(session, master) {
  const enhancer = new Enhancer(fixedModel(), master.rungs);
  const subtitles = new Subtitles(session.stream);
  const offer = (/** @type {Master} */ { rungs, subtitles: renditions }) => {
    fillQualityMenu(rungs);
    subtitles.offer(renditions);
  };
  session.onFrame = (frame) => enhancer.take(frame);
  offer(master);
  connectMenus(session, enhancer, subtitles);
  void loadWhenSpare(session, enhancer);
  const replace = (/** @type {Master} */ replacement) => {
    offer(replacement);
    if (enhancer.isWanted) void loadHints(true);
  };
  return { enhancer, replace };
}
