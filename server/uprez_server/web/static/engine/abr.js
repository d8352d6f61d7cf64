// What `policy.js` leaves open: a live edge's rung, how far ahead to fetch, and when to play. It reads no clock.

/**
 * @typedef {import("./master.js").Rung} Rung
 * @typedef {{startS: number, endS: number}} Span
 */

const HALF_LIVES_S = [1.5, 6];
const LEAST_SAMPLE_S = 0.25;
const SAFETY = 0.85;
const UPSWITCH_SAFETY = 0.75;
/** A hard shot's segment is this much larger than its rung's average. */
const PEAK = 1.5;
const MAX_HOLD_S = 2;
const BUFFER_GOAL_S = 60;
const THIN_BUFFER_GOAL_S = 180;
/** A paused page may have been left for good. */
export const PAUSED_GOAL_S = 20;
/** A live show's playlists, and the waits for them, take the rest. */
const LIVE_SHARE = 0.9;
const CLEAR_BACKLOG_S = 4;

/** Only a calm stretch has longer segments. They come as many fragments, and their bits come in bursts. */
const LONG_SEGMENT_S = 12;
/** A new slide, or some scrolling, on the lowest rung. */
const BURST_BITS = 800_000;
const BURST_S = 10;
const MAX_BURST_HOLD_S = 30;

/** The lower of a quick and a slow moving average, so that it falls fast and rises slowly. */
export class Throughput {
  #averages = HALF_LIVES_S.map((halfLifeS) => ({ halfLifeS, sum: 0, weight: 0 }));

  /** When it was last added to. */
  measuredS = 0;

  /** @param {number} rememberedBps It stands until something has been measured. */
  constructor(rememberedBps) {
    this.rememberedBps = rememberedBps;
  }

  /** @param {number} bytes @param {number} durationS @param {number} atS */
  add(bytes, durationS, atS) {
    this.measuredS = atS;
    for (const average of this.#averages) {
      const kept = 0.5 ** (Math.max(durationS, LEAST_SAMPLE_S) / average.halfLifeS);
      average.sum = kept * average.sum + ((1 - kept) * durationS) / (8 * bytes);
      average.weight = kept * average.weight + 1 - kept;
    }
  }

  get isMeasured() {
    return this.#averages[0].weight > 0;
  }

  get bps() {
    return this.isMeasured ? Math.min(...this.#averages.map(({ sum, weight }) => weight / sum)) : this.rememberedBps;
  }
}

/** @param {Span} segment */
export function isLongSegment({ startS, endS }) {
  return endS - startS > LONG_SEGMENT_S;
}

/** Of a rung's own segments, without the audio that it shares. @param {Rung} rung @param {Span} segment */
function usualBytes({ bitrateBps, audio }, { startS, endS }) {
  return ((bitrateBps - (audio?.bitrateBps ?? 0)) * (endS - startS)) / 8;
}

/**
 * For a live show: the highest rung that the link sustains, and whose next piece would come before the buffer runs out.
 * @param {number[]} ratesBps From the lowest up. @param {{linkBps: number, bufferS: number, pieceS: number, current: number}} state
 */
export function liveRung(ratesBps, { linkBps, bufferS, pieceS, current }) {
  const fits = (/** @type {number} */ bps, /** @type {number} */ rung) => {
    const safety = rung > current && bufferS < 2 * pieceS ? UPSWITCH_SAFETY : SAFETY;
    return bps <= safety * linkBps && (PEAK * bps * pieceS) / linkBps <= bufferS;
  };
  return Math.max(0, ratesBps.findLastIndex(fits));
}

/**
 * How much of the link a live rung may count on. A loader that is behind must fetch faster than the show goes on.
 * @param {number} backlogS What is listed and has not been fetched. @param {number} partS
 */
export function liveShare(backlogS, partS) {
  return LIVE_SHARE / (1 + Math.max(0, backlogS - 2 * partS) / CLEAR_BACKLOG_S);
}

/**
 * With no rung to step down to, only the buffer carries a thin link through a busy stretch.
 * @param {Rung} lowest @param {number} linkBps
 */
export function bufferGoalS(lowest, linkBps) {
  return linkBps < 2 * lowest.bitrateBps ? THIN_BUFFER_GOAL_S : BUFFER_GOAL_S;
}

/**
 * Whether to play what has come. Starting too soon would mean a stall: at the next segment, or at the first burst.
 * A lesson is told by its longest segment, `targetS`, since its busiest stretches have short ones.
 * @param {Rung} lowest
 * @param {{linkBps: number, bufferS: number, heldS: number, targetS: number, next?: Span}} state
 */
export function mayPlay(lowest, { linkBps, bufferS, heldS, targetS, next }) {
  if (!linkBps) return true;
  if (lowest.width && targetS > LONG_SEGMENT_S) {
    return heldS >= MAX_BURST_HOLD_S || bufferS >= BURST_BITS / linkBps - BURST_S;
  }
  return !next || heldS >= MAX_HOLD_S || bufferS + heldS >= (1.3 * 8 * usualBytes(lowest, next)) / linkBps;
}
