// The title's page: open the stream, and connect what its first frames need. `extras.js` has the rest.

import { connectKeys } from "./controls/keys.js";
import { connectLive, goToEdge } from "./controls/live.js";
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
import { sideOf } from "./engine/master.js";
import { openStream } from "./engine/stream.js";
import { Session } from "./log/session.js";
import { summary } from "./log/summary.js";
import { connectMemory, rememberedPosition } from "./memory.js";
import { address, config, fail, nowS, setText, sleep, stage, toast, video } from "./page.js";
import { clockTime, linkedTime } from "./time.js";

/** @typedef {import("./engine/master.js").Master} Master */

const VOLUME_STEP = 0.1;
/** A link that has brought the page so soon can bring the extras without holding the video up. */
const QUICK_PAGE_S = 1;
const EXTRAS_RETRY_MS = 5000;

/** @type {Session | undefined} */
let session;
/** @type {ReturnType<typeof import("./extras.js").connectExtras> | undefined} */
let extras;

function connectControls() {
  connectTransport();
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
  addEventListener("hashchange", () => seekTo(linkedTime(new URL(location.href)) ?? video.currentTime));
}

/** Tells the styles the width at which a large rung is not resampled. @param {Master} master */
function keepPixels({ rungs }) {
  const rung = rungs[rungs.length - 1];
  if (sideOf(rung) <= config.max_side.x2) return;
  const tell = () => stage.style.setProperty("--own-width", `${rung.width / devicePixelRatio}px`);
  addEventListener("resize", tell);
  tell();
}

/** On a thin link they wait for the first fragments, or for the viewer to reach for a control. */
async function importExtras() {
  await new Promise((resolve) => {
    if (nowS() < QUICK_PAGE_S) resolve(undefined);
    video.addEventListener("loadedmetadata", resolve);
    for (const type of ["pointerdown", "keydown"]) addEventListener(type, resolve);
  });
  for (let tries = 0; ; tries++) {
    try {
      // A browser remembers that an address failed.
      return /** @type {typeof import("./extras.js")} */ (await import(`./rest.js${tries ? `?${tries}` : ""}`));
    } catch {
      await sleep(EXTRAS_RETRY_MS);
    }
  }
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
    delay_s: session?.plays.at(-1)?.delayS ?? null,
  };
}

async function start() {
  const importing = importExtras();
  const linkedS = linkedTime(address);
  const startS = linkedS ?? (config.is_live ? Infinity : rememberedPosition());
  const opened = await openStream(startS, (replacement) => {
    opened.master = replacement;
    extras?.replace(replacement);
  });
  session = new Session(opened.stream);
  keepPixels(opened.master);
  video.play().catch(() => {}); // where the browser wants a click first, the poster and its button come
  connectControls();
  if (linkedS === null && startS && !config.is_live) toast(`Continuing from ${clockTime(startS)}`);
  extras = (await importing).connectExtras(session, opened.master);
}

document.documentElement.classList.toggle("embedded", address.searchParams.has("embed") || window.top !== window);
Object.assign(window, { uprez: { stats } });
if (config.width) stage.style.setProperty("--aspect", String(config.width / config.height));
setText("command", `uprez play '${new URL(config.master, address).href.replaceAll("'", "%27")}'`);
if (!stage.classList.contains("failed")) start().catch((error) => fail(error.message));
