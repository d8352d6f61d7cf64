// Choose a rung from what the link has carried. It reads no clock, so it can be tested without one.

/** @typedef {import("./master.js").Rung} Rung */

const HALF_LIVES_S = [1.5, 6];
const LEAST_SAMPLE_S = 0.25;
const SAFETY = 0.85;
const UPSWITCH_SAFETY = 0.75;
/** With so much in the buffer, a rung may take the whole link. */
const AMPLE_BUFFER_S = 25;
/** A hard shot's segment is this much larger than its rung's average. */
const PEAK = 1.5;

/** The lower of a quick and a slow moving average, so that it falls fast and rises slowly. */
export class Throughput {
  #averages = HALF_LIVES_S.map((halfLifeS) => ({ halfLifeS, sum: 0, weight: 0 }));

  /** @param {number} rememberedBps It stands until something has been measured. */
  constructor(rememberedBps) {
    this.rememberedBps = rememberedBps;
  }

  /** @param {number} bytes @param {number} durationS */
  add(bytes, durationS) {
    for (const average of this.#averages) {
      const kept = 0.5 ** (Math.max(durationS, LEAST_SAMPLE_S) / average.halfLifeS);
      average.sum = kept * average.sum + ((1 - kept) * Math.max(durationS, 1e-3)) / (8 * bytes);
      average.weight = kept * average.weight + 1 - kept;
    }
  }

  get bps() {
    return this.#averages[0].weight
      ? Math.min(...this.#averages.map(({ sum, weight }) => weight / sum))
      : this.rememberedBps;
  }
}

/**
 * The highest rung that the link sustains, and whose next piece would come before the buffer runs out.
 * @param {Rung[]} rungs From the lowest rate up.
 * @param {{linkBps: number, bufferS: number, pieceS: number, current?: Rung}} state
 */
export function chooseRung(rungs, { linkBps, bufferS, pieceS, current }) {
  const fits = (/** @type {Rung} */ { bitrateBps }) => {
    const isUp = current && bitrateBps > current.bitrateBps;
    const safety = bufferS >= AMPLE_BUFFER_S ? 1 : isUp && bufferS < 2 * pieceS ? UPSWITCH_SAFETY : SAFETY;
    return bitrateBps <= safety * linkBps && (PEAK * bitrateBps * pieceS) / linkBps <= bufferS;
  };
  return rungs.findLast(fits) ?? rungs[0];
}

/**
 * Whether a download will come too late, where the lowest rung's would be much sooner.
 * @param {{bytes: number, totalBytes: number, elapsedS: number, bufferS: number, lowestBytes: number}} state
 */
export function shouldAbandon({ bytes, totalBytes, elapsedS, bufferS, lowestBytes }) {
  const leftBytes = totalBytes - bytes;
  return elapsedS > 1 && (leftBytes * elapsedS) / (bytes || 1) > bufferS && PEAK * lowestBytes < leftBytes;
}
