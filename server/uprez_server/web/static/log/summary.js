// A session in figures.

/** @typedef {import("./session.js").Play} Play */

/** @template T @param {T[]} items @param {(item: T) => number | boolean} value */
const sum = (items, value) => items.reduce((total, item) => total + Number(value(item)), 0);

/** @param {Play} play */
export const audioBytes = ({ audio }) => sum(audio, ({ bytes }) => bytes);

/** The figures of `uprez play --json`. @param {Play[]} plays */
export function summary(plays) {
  const frames = plays.flatMap((play) => (play.segment.rung.width ? play.frames : []));
  const seen = frames.filter(({ dropped }) => !dropped);
  const shown = seen.length + sum(frames, ({ missed }) => missed);
  const enhanced = sum(seen, ({ model }) => !!model);
  const segments = [...new Set(plays.map(({ segment }) => segment))];
  const bytes = sum(segments, ({ download }) => download?.bytes ?? 0) + sum(plays, audioBytes);
  /** @type {Record<string, number>} */
  const byModel = {};
  for (const { model } of seen) if (model) byModel[model.name] = (byModel[model.name] ?? 0) + 1;
  return {
    frames_shown: shown,
    frames_dropped: sum(frames, ({ lost, dropped }) => lost + Number(dropped)),
    frames_enhanced: enhanced,
    startup_s: plays[0]?.playedS ?? 0,
    stall_s: sum(plays, ({ stallS }) => stallS),
    switches: plays.slice(1).filter((play, at) => play.segment.rung.url !== plays[at].segment.rung.url).length,
    bytes,
    stalls: sum(plays, ({ stallS }) => stallS > 0),
    pixels_enhanced: enhanced / (shown || 1),
    treatment_changes: seen.slice(1).filter((frame, at) => frame.model !== seen[at].model).length,
    mean_bitrate_bps: (8 * bytes) / (sum(segments, ({ startS, endS, loadedS = endS }) => loadedS - startS) || 1),
    frames_by_model: byModel,
    enhance_s: sum(frames, ({ costMs }) => costMs) / 1000,
  };
}
