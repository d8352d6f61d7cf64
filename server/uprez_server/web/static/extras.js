// All of the page that its first frames do not need: enhancement, subtitles, menus and the poster.

import { connectKeys } from "./controls/keys.js";
import { QualityMenu, connectSpent } from "./controls/quality.js";
import { copyLink, saveLog, saveScreenshot } from "./controls/share.js";
import { Split } from "./controls/split.js";
import { connectStatus, sentence, toggleOverlay } from "./controls/status.js";
import { Subtitles } from "./controls/subtitles.js";
import { seekTo } from "./controls/transport.js";
import { connectParts } from "./course/hooks.js";
import { connectZoom } from "./controls/zoom.js";
import { request } from "./engine/download.js";
import { isThinLink, linkIsSpare, throughput } from "./engine/link.js";
import { savesData, wishes } from "./engine/wishes.js";
import { checkAccess } from "./engine/stream.js";
import { Enhancer } from "./enhance/enhancer.js";
import { loadHints } from "./enhance/hints.js";
import { address, config, element, onClick, setText, sleep, timeline, toast, video } from "./page.js";

/**
 * @typedef {import("./engine/master.js").Master} Master
 * @typedef {import("./log/session.js").Session} Session
 */

const SPARE_BUFFER_S = 4;
const LIVE_HINTS_MS = 30_000;
const SHARE_LINK = "/_uprez/s/";
const ACCESS_CHECK_MS = 10_000;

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

/** @param {Session} session @param {Enhancer} enhancer @param {Subtitles} subtitles @param {QualityMenu} quality */
function connectMenus(session, enhancer, subtitles, quality) {
  const split = new Split(enhancer);
  const toggleEnhancement = () => {
    if (!enhancer.isWanted) return toast("This title is shown as it was sent");
    if (!enhancer.available) return toast(sentence(enhancer));
    enhancer.enabled = !enhancer.enabled;
    // In full screen, the sentence under the video cannot be seen.
    toast(!enhancer.enabled ? "Enhancement off" : enhancer.applies ? "Enhancement on" : sentence(enhancer));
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
    r: () => quality.next(),
    j: () => subtitles.next(),
    v: () => subtitles.toggle(),
    c: () => saveScreenshot(enhancer),
    i: toggleOverlay,
    h: showHelp,
    "?": showHelp,
  });
}

/** @param {Session} session @param {Enhancer} enhancer @param {Master["rungs"]} rungs */
async function loadWhenSpare(session, enhancer, rungs) {
  await linkIsSpare(SPARE_BUFFER_S);
  // Until it is played, a video's first frame does for a poster on a thin link.
  const wantsPoster = !config.width || (!video.played.length && video.paused && !isThinLink() && video.currentTime < 1);
  if (config.poster && wantsPoster && !savesData()) element("poster", HTMLImageElement).src = config.poster;
  await loadHints(rungs);
  if (enhancer.isWanted) void enhancer.load(() => throughput.bps > 2.2 * (session.rung?.bitrateBps ?? 0));
  session.repeatFrame();
}

/** With a full buffer, minutes may pass before a request would show that a link has been revoked. */
async function watchShareLink() {
  for (;;) {
    await sleep(ACCESS_CHECK_MS);
    await linkIsSpare(SPARE_BUFFER_S);
    if (document.hidden || timeline.isLive) continue;
    await checkAccess(request(config.master, { method: "HEAD", cache: "no-store" })).catch(() => {});
  }
}

/** @param {Session} session @param {Master} master */
export function connectExtras(session, master) {
  const enhancer = new Enhancer(fixedModel());
  const subtitles = new Subtitles(session.stream);
  const offerToParts = connectParts();
  const quality = new QualityMenu(session.stream);
  /** To be called again when the title is replaced. */
  const offer = (/** @type {Master} */ { rungs, subtitles: renditions }) => {
    quality.offer(rungs);
    subtitles.offer(renditions);
    offerToParts(renditions);
    enhancer.offer(rungs);
    void loadWhenSpare(session, enhancer, rungs);
  };
  session.onFrame = (frame) => enhancer.take(frame);
  offer(master);
  connectMenus(session, enhancer, subtitles, quality);
  connectZoom();
  enhancer.addEventListener("change", () => (wishes.isEnhanced = !!enhancer.shown && !video.paused));
  setInterval(() => timeline.isLive && enhancer.isWanted && loadHints(session.stream.rungs), LIVE_HINTS_MS);
  if (address.pathname.includes(SHARE_LINK) && !config.is_saved) void watchShareLink();
  return { enhancer, offer, spentBytes: connectSpent() };
}
