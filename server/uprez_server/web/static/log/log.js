// A session as an uprez log (docs/reference/formats.md), which `uprez report` opens.

import { sideOf } from "../engine/master.js";
import { address, config, video } from "../page.js";
import { audioBytes, summary } from "./summary.js";

/**
 * @typedef {import("./session.js").Session} Session
 * @typedef {import("./session.js").Play} Play
 */

const PLAIN = "bicubic";
const BROWSERS = /(Firefox|Edg|OPR|SamsungBrowser)\/\d+|(Chrome|Version)\/\d+(?!.*(Edg|OPR)\/)/;

/** @param {number} first @param {number} count */
const range = (first, count) => Array.from({ length: count }, (_, step) => first + step);

/** Runs of frames that had the same treatment. @param {Play} play */
function batches({ frames }) {
  const runs = [];
  for (const { number, model, costMs, dropped, missed, lost } of frames) {
    const treatment = model?.name ?? PLAIN;
    if (missed && model) {
      runs.push({ first: number - missed - lost, frames: missed + lost, treatment: PLAIN, scale: 1, enhance_ms: 0 });
    }
    const count = missed && model ? 1 : 1 + missed + lost;
    const last = runs.at(-1);
    if (last && (last.treatment === treatment || dropped)) {
      last.frames += count;
      last.enhance_ms += costMs;
    } else {
      runs.push({ first: number + 1 - count, frames: count, treatment, scale: model?.scale ?? 1, enhance_ms: costMs });
    }
  }
  return runs.map((run) => ({
    ...run,
    corners: 0,
    ...(run.treatment === PLAIN ? {} : { regions: "all", covered: 1 }),
  }));
}

/** How long each frame that came due lasted, unless none was long. @param {Play} play */
function tickFields({ segment, frames }) {
  const starts = frames.flatMap(({ number, tick, missed, lost }) =>
    range(-missed - lost, missed + lost + 1).map((step) => {
      const startS = segment.framesS?.[number + step];
      return startS ? Math.round((startS - segment.startS) * segment.rung.fps) : tick + step;
    }),
  );
  const last = frames[frames.length - 1];
  const ticks = starts.map((tick, at) => (starts[at + 1] ?? tick + last.ticks) - tick);
  return last.tick === last.number && ticks.every((each) => each === 1) ? {} : { first_tick: starts[0], ticks };
}

/** @param {Play} play */
function segmentRecord(play) {
  const { segment, frames } = play;
  const { rung, download } = segment;
  const first = frames[0].number - frames[0].missed - frames[0].lost;
  return {
    type: "segment",
    index: segment.index,
    rung: sideOf(rung),
    rung_name: rung.name,
    width: rung.width,
    height: rung.height,
    bitrate_bps: rung.bitrateBps,
    sha256: "", // a page on plain HTTP has no crypto.subtle
    start_s: segment.startS,
    fps: rung.fps,
    ...(download ?? { uri: rung.url, init_uri: null, bytes: 0, requested_s: play.playedS, download_s: 0, buffer_s: 0 }),
    throughput_bps: download?.download_s ? (8 * download.bytes) / download.download_s : 0,
    played_s: play.playedS,
    stall_s: play.stallS,
    delay_s: play.delayS,
    audio_bytes: audioBytes(play),
    ...tickFields(play),
    first_frame: first,
    frames: frames[frames.length - 1].number + 1 - first,
    dropped: frames.flatMap(({ number, missed, lost, dropped }) => [
      ...range(number - missed - lost, lost),
      ...(dropped ? [number] : []),
    ]),
    bypassed: frames.filter(({ bypassed, model }) => bypassed && !model).map(({ number }) => number),
    batches: rung.width ? batches(play) : [],
  };
}

/** @param {Session} session @param {string} model The fixed one's name, or `auto`. */
export function logText(session, model) {
  const totals = summary(session.plays);
  const header = {
    type: "header",
    format: "uprez-log",
    version: 1,
    source: new URL(config.master, address).href,
    simulated: false,
    audio_only: !config.width,
    browser: BROWSERS.exec(navigator.userAgent)?.[0].replace("Version", "Safari").replace("/", " ") ?? "a browser",
    settings: { abr: session.stream.name, schedule: "webgl", model },
    rungs: session.stream.rungs.map((rung) => ({
      name: rung.name,
      size: [rung.width, rung.height],
      bitrate_bps: rung.bitrateBps,
    })),
    duration_s: Number.isFinite(video.duration) ? video.duration : 0,
  };
  const used = config.models.filter(({ name }) => name in totals.frames_by_model);
  const records = [
    header,
    ...used.map(({ name, digest }) => ({ type: "model", name, digest })),
    ...session.events.map((event) => ({ type: "event", ...event })),
    ...session.plays.map(segmentRecord),
    { type: "summary", ...totals },
  ];
  const text = records.map((record) => `${JSON.stringify(record)}\n`).join("");
  return text.replaceAll(/(\/_uprez\/s\/)[\w-]+/g, "$1-"); // a shared link's secret
}
