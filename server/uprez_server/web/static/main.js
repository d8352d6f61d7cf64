// The title's page: open the stream, and connect what its first frames need. `extras.js` has the rest.

import { connectKeys } from "./controls/keys.js";
import { connectLive, goToEdge, noteSeek } from "./controls/live.js";
import { connectPointer, showSettings } from "./controls/pointer.js";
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
import { fitShape } from "./description.js";
import { importPatiently } from "./engine/download.js";
import { sideOf } from "./engine/master.js";
import { openStream } from "./engine/stream.js";
import { Session } from "./log/session.js";
import { summary } from "./log/summary.js";
import { connectMemory, startPosition } from "./memory.js";
import {
  address,
  config,
  element,
  fail,
  firstTimeline,
  mayLoadMore,
  onClick,
  setText,
  sleep,
  stage,
  timeline,
  toast,
  video,
} from "./page.js";
import { play, playhead } from "./playhead.js";
import { clockTime, linkedTime } from "./time.js";

/** @typedef {import("./engine/master.js").Master} Master */

const VOLUME_STEP = 0.1;
const REJOIN_MS = 2000;

/** @type {Session | undefined} */
let session;
/** @type {ReturnType<typeof import("./extras.js").connectExtras> | undefined} */
let extras;

/** @type {Master | undefined} */
let currentMaster;
/** @type {HTMLElement | undefined} A button under the video that was pressed before its script had come. */
let earlyButton;

/** @param {HTMLElement} [button] */
function keepEarlyPress(button) {
  if (earlyButton) earlyButton.ariaBusy = null;
  if ((earlyButton = button)) button.ariaBusy = "true";
}

function connectControls() {
  connectTransport(playhead.timeS);
  connectPointer();
  connectMemory();
  connectLive();
  connectKeys({
    " ": togglePlay,
    ArrowLeft: () => seekBy(-5),
    ArrowRight: () => seekBy(5),
    PageDown: () => seekBy(-60),
    PageUp: () => seekBy(60),
    ArrowUp: () => changeVolume(VOLUME_STEP),
    ArrowDown: () => changeVolume(-VOLUME_STEP),
    m: toggleMute,
    f: toggleFullScreen,
    l: goToEdge,
    End: goToEdge,
    Escape: () => [showSettings(false), fillWindow(false)],
  });
  for (const id of ["save", "copy-link", "open-help"]) {
    onClick(id, () => extras || keepEarlyPress(element(id, HTMLElement)));
  }
  addEventListener("hashchange", () => seekTo(linkedTime(new URL(location.href)) ?? playhead.timeS));
  addEventListener("resize", keepPixels);
  video.addEventListener("resize", fitShape);
}

/** Tells the styles the width at which a large rung is not resampled. */
function keepPixels() {
  const rung = currentMaster?.rungs.at(-1);
  const width = rung && sideOf(rung) > config.max_side.x2 ? rung.width : 0;
  stage.style.setProperty("--own-width", `${width / devicePixelRatio}px`);
}

/** A message that stands in the video's place does not wait for the video. */
async function importLanguage() {
  const isIdle = config.show?.state === "waiting" || stage.classList.contains("failed");
  if (!isIdle) await Promise.race([mayLoadMore, new Promise((resolve) => stage.addEventListener("notice", resolve))]);
  await importPatiently("language.js").catch(() => {});
}

async function importExtras() {
  await mayLoadMore;
  return /** @type {Promise<typeof import("./extras.js")>} */ (importPatiently("rest.js"));
}

function stats() {
  const enhancer = extras?.enhancer;
  const rung = session?.rung;
  return {
    ...summary(session?.plays ?? []),
    model: (enhancer?.shown?.model ?? enhancer?.fixed)?.name ?? null,
    enhancing: !!enhancer?.shown,
    frame_ms: enhancer?.shown?.costMs ?? null,
    rung: rung ? sideOf(rung) : null,
    rung_name: rung?.name ?? null,
    codecs: rung?.codecs ?? null,
    bitrate_bps: rung?.bitrateBps ?? null,
    spent_bytes: extras?.spentBytes() ?? null,
    delay_s: session?.plays.at(-1)?.delayS ?? null,
  };
}

/** @param {Master} master */
function adopt(master) {
  currentMaster = master;
  keepPixels();
  extras?.offer(master);
  if (config.show) void followShow();
}

async function openTitle() {
  const importing = importExtras().catch(() => undefined);
  const { stream, master } = await openStream(adopt);
  const opened = (session = new Session(stream));
  adopt(master);
  play();
  void importing.then((loaded) => {
    const pressed = earlyButton;
    keepEarlyPress();
    if (!loaded) return setText("warning", "Menus and subtitles could not be loaded. Reload the page to try again.");
    extras = loaded.connectExtras(opened, currentMaster ?? master);
    pressed?.click();
  });
}

/** The one that the page has come to describe. */
async function joinShow() {
  noteSeek(Infinity);
  if (!session) {
    Object.assign(timeline, firstTimeline());
    playhead.moveTo(config.is_live ? Infinity : 0);
    await openTitle().catch((error) => fail(error.message));
  } else if (session.stream.reopen) {
    while (!(await session.stream.reopen(true))) await sleep(REJOIN_MS);
  } else {
    location.reload();
  }
}

let isFollowingShow = false;

async function followShow() {
  if (isFollowingShow) return;
  isFollowingShow = true;
  /** @type {typeof import("./show.js")} */
  const { watchShow } = await importPatiently("show.js");
  watchShow(joinShow);
}

async function start() {
  const linkedS = linkedTime(address);
  const startS = startPosition(linkedS);
  playhead.hold(startS);
  noteSeek(startS);
  connectControls();
  if (startS && startS < Infinity && startS !== linkedS) toast(`Continuing from ${clockTime(startS)}`);
  await (config.show?.state === "waiting" ? followShow() : openTitle());
}

function begin() {
  document.documentElement.classList.toggle("embedded", address.searchParams.has("embed") || window.top !== window);
  Object.assign(window, { uprez: { stats } });
  fitShape();
  if (!navigator.language.startsWith("en")) void importLanguage();
  const command = document.getElementById("command");
  if (command) command.textContent = `uprez play '${new URL(config.master, address).href.replaceAll("'", "%27")}'`;
  if (!stage.classList.contains("failed")) start().catch((error) => fail(error.message));
}

// With a password in the address, Chromium knows this script by two addresses, and would run it for each. Only the copy
// that the other scripts import may begin.
const isFirstCopy = !document.documentElement.classList.contains("scripted");
const tagged = new URL(element("script", HTMLScriptElement).src);
document.documentElement.classList.add("scripted");
if (isFirstCopy && (tagged.username || tagged.password) && tagged.href !== import.meta.url)
  void import(import.meta.url);
else begin();
