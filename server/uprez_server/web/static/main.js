// The title's page: open the stream, and connect the parts.

import { Enhancer } from "./enhancer.js";
import { loadHints } from "./hints.js";
import { connectKeys } from "./keys.js";
import { summary } from "./log.js";
import { config, element, fail, onClick, setText, stage, toast, video } from "./page.js";
import { connectPointer, showSettings } from "./pointer.js";
import { Session } from "./session.js";
import { copyLink, saveLog, saveScreenshot } from "./share.js";
import { Split } from "./split.js";
import { connectStatus, toggleOverlay } from "./status.js";
import { openStream } from "./stream.js";
import { Subtitles } from "./subtitles.js";
import { linkedTime } from "./time.js";
import {
  changeVolume,
  connectTransport,
  seekBy,
  seekTo,
  toggleFullScreen,
  toggleMute,
  togglePlay,
} from "./transport.js";

const VOLUME_STEP = 0.1;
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

/** @param {import("./stream.js").Stream} stream @returns {() => void} Takes the next choice. */
function connectQualityMenu(stream) {
  const menu = element("quality-menu", HTMLSelectElement);
  const label = (/** @type {import("./master.js").Rung} */ { width, height, bitrateBps }) =>
    `${Math.min(width, height)}p, ${Math.round(bitrateBps / 1000)} kbit/s`;
  menu.append(...stream.rungs.map((rung) => new Option(label(rung), rung.name)));
  const apply = () => stream.fixRung(stream.rungs[menu.selectedIndex - 1]);
  menu.addEventListener("change", apply);
  return () => {
    menu.selectedIndex = (menu.selectedIndex + 1) % menu.length;
    toast(`Quality: ${menu.selectedOptions[0].text}`);
    apply();
  };
}

/** @param {Session} session @param {Enhancer} enhancer @param {import("./master.js").Master} master */
function connectControls(session, enhancer, master) {
  const [split, subtitles] = [new Split(enhancer), new Subtitles(master.subtitles, session.stream)];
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
    Escape: () => showSettings(false),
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
  };
}

async function start() {
  const { stream, master } = await openStream(linkedTime(address) ?? 0);
  const [session, enhancer] = [new Session(stream), new Enhancer(fixedModel())];
  player = { session, enhancer };
  session.onFrame = (frame) => enhancer.take(frame);
  connectControls(session, enhancer, master);
  addEventListener("hashchange", () => seekTo(linkedTime(new URL(location.href)) ?? video.currentTime));
  // A large poster is left out of the page, so that it does not hold up the first segment.
  video.addEventListener("loadeddata", () => {
    if (video.paused && config.poster) element("poster", HTMLImageElement).src ||= config.poster;
  });
  video.addEventListener("loadeddata", () => void loadHints().then(() => session.repeatFrame()), { once: true });
  video.play().catch(() => {}); // where the browser wants a click first, the poster and its button stay
}

Object.assign(window, { uprez: { stats } });
stage.style.setProperty("--aspect", String(config.width / config.height));
setText("command", `uprez play '${new URL(config.master, address).href.replaceAll("'", "%27")}'`);
if (!stage.classList.contains("failed")) start().catch((error) => fail(error.message));
