// The title's page: open the stream, and connect the parts.

import { Enhancer } from "./enhance/enhancer.js";
import { loadHints } from "./enhance/hints.js";
import { connectKeys } from "./controls/keys.js";
import { connectLive, goToEdge } from "./controls/live.js";
import { summary } from "./log/log.js";
import { connectMemory, rememberedPosition } from "./memory.js";
import { config, element, fail, onClick, setText, stage, timeline, toast, video } from "./page.js";
import { connectPointer, showSettings } from "./controls/pointer.js";
import { Session } from "./log/session.js";
import { copyLink, saveLog, saveScreenshot } from "./controls/share.js";
import { Split } from "./controls/split.js";
import { connectStatus, toggleOverlay } from "./controls/status.js";
import { openStream } from "./engine/stream.js";
import { Subtitles } from "./controls/subtitles.js";
import { clockTime, linkIsSpare, linkedTime } from "./time.js";
import {
  changeVolume,
  connectTransport,
  fillWindow,
  seekBy,
  seekTo,
  toggleFullScreen,
  toggleMute,
  togglePlay,
} from "./controls/transport.js";

const VOLUME_STEP = 0.1;
const SPARE_BUFFER_S = 4;
const LIVE_HINTS_MS = 30_000;
const address = new URL(location.href);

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

/** @param {import("./engine/master.js").Rung[]} rungs */
function fillQualityMenu(rungs) {
  const menu = element("quality-menu", HTMLSelectElement);
  const label = (/** @type {import("./engine/master.js").Rung} */ { width, height, bitrateBps }) => {
    const side = Math.min(width, height);
    const isShared = rungs.filter((rung) => Math.min(rung.width, rung.height) === side).length > 1;
    return isShared ? `${side}p, ${Math.round(bitrateBps / 1000)} kbit/s` : `${side}p`;
  };
  const chosen = menu.value;
  menu.length = 1;
  menu.append(...rungs.map((rung) => new Option(label(rung), rung.name, false, rung.name === chosen)));
}

/** @param {import("./engine/stream.js").Stream} stream @returns {() => void} Takes the next choice. */
function connectQualityMenu(stream) {
  const menu = element("quality-menu", HTMLSelectElement);
  const apply = () => stream.fixRung(stream.rungs[menu.selectedIndex - 1]);
  menu.addEventListener("change", apply);
  return () => {
    menu.selectedIndex = (menu.selectedIndex + 1) % menu.length;
    toast(`Quality: ${menu.selectedOptions[0].text}`);
    apply();
  };
}

/** @param {Session} session @param {Enhancer} enhancer @param {Subtitles} subtitles */
function connectControls(session, enhancer, subtitles) {
  const split = new Split(enhancer);
  const toggleEnhancement = () => {
    enhancer.enabled = !enhancer.enabled;
    toast(`Enhancement ${enhancer.enabled ? "on" : "off"}`);
  };
  const showHelp = () => element("help", HTMLDialogElement).showModal();
  const stepFrames = (/** @type {number} */ count) => {
    video.pause();
    seekTo(session.frameMiddleS + count / (session.rung?.fps ?? config.fps));
  };
  connectTransport();
  connectPointer();
  connectMemory();
  connectLive();
  connectStatus(session, enhancer);
  onClick("enhance", toggleEnhancement);
  onClick("split", () => split.toggle());
  onClick("subtitles", () => subtitles.toggle());
  onClick("copy-link", copyLink);
  onClick("save-log", () => saveLog(session, enhancer.fixed?.name ?? "auto"));
  onClick("open-help", showHelp);
  onClick("close-help", () => element("help", HTMLDialogElement).close());
  connectKeys({
    " ": togglePlay,
    ArrowLeft: () => seekBy(-5),
    ArrowRight: () => seekBy(5),
    PageDown: () => seekBy(-60),
    PageUp: () => seekBy(60),
    ",": () => stepFrames(-1),
    ".": () => stepFrames(1),
    ArrowUp: () => changeVolume(VOLUME_STEP),
    ArrowDown: () => changeVolume(-VOLUME_STEP),
    m: toggleMute,
    e: toggleEnhancement,
    s: () => split.toggle(),
    r: connectQualityMenu(session.stream),
    j: () => subtitles.next(),
    v: () => subtitles.toggle(),
    c: () => saveScreenshot(enhancer),
    i: toggleOverlay,
    f: toggleFullScreen,
    h: showHelp,
    "?": showHelp,
    l: goToEdge,
    End: goToEdge,
    Escape: () => [showSettings(false), fillWindow(false)],
  });
}

/** @type {{session: Session, enhancer: Enhancer} | undefined} */
let player;

function stats() {
  const { session, enhancer } = player ?? {};
  const rung = session?.rung;
  return {
    ...summary(session?.plays ?? []),
    model: (enhancer?.shown?.model ?? enhancer?.fixed)?.name ?? null,
    enhancing: !!enhancer?.shown,
    frame_ms: enhancer?.shown?.costMs ?? null,
    rung: rung ? Math.min(rung.width, rung.height) : null,
    rung_name: rung?.name ?? null,
    codecs: rung?.codecs ?? null,
    bitrate_bps: rung?.bitrateBps ?? null,
    delay_s: session?.plays.at(-1)?.delayS ?? null,
  };
}

/** All that the first frames do not need. @param {Session} session @param {Enhancer} enhancer */
async function loadTheRest(session, enhancer) {
  await linkIsSpare(video, SPARE_BUFFER_S);
  if (!video.played.length && video.paused && config.poster) element("poster", HTMLImageElement).src = config.poster;
  void enhancer.load(() => (session.stream.linkBps ?? 0) > 2.2 * (session.rung?.bitrateBps ?? 0));
  await loadHints(timeline.isLive);
  session.repeatFrame();
  setInterval(() => timeline.isLive && loadHints(true), LIVE_HINTS_MS);
}

async function start() {
  const linkedS = linkedTime(address);
  const startS = linkedS ?? (config.is_live ? Infinity : rememberedPosition());
  const offer = (/** @type {import("./engine/master.js").Master} */ master) => {
    fillQualityMenu(master.rungs);
    subtitles.offer(master.subtitles);
  };
  const { stream, master } = await openStream(startS, (replacement) => {
    offer(replacement);
    void loadHints(true);
  });
  const [session, enhancer, subtitles] = [new Session(stream), new Enhancer(fixedModel()), new Subtitles(stream)];
  player = { session, enhancer };
  session.onFrame = (frame) => enhancer.take(frame);
  offer(master);
  video.play().catch(() => {}); // where the browser wants a click first, the poster and its button come
  connectControls(session, enhancer, subtitles);
  addEventListener("hashchange", () => seekTo(linkedTime(new URL(location.href)) ?? video.currentTime));
  if (linkedS === null && startS && !config.is_live) toast(`Continuing from ${clockTime(startS)}`);
  void loadTheRest(session, enhancer);
}

document.documentElement.classList.toggle("embedded", address.searchParams.has("embed") || window.top !== window);
Object.assign(window, { uprez: { stats } });
stage.style.setProperty("--aspect", String(config.width / config.height));
setText("command", `uprez play '${new URL(config.master, address).href.replaceAll("'", "%27")}'`);
if (!stage.classList.contains("failed")) start().catch((error) => fail(error.message));
