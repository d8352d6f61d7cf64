// Which rung to fetch: a plan by each segment's true size and quality, with a price on a low buffer.
//
// This is `--abr page` of the Python player, whose `receive/abr/` explains the constants. Shared test vectors hold the
// two equal. Rungs are numbers, from 0 for the lowest bitrate, and tables are [segment][rung].

/**
 * @typedef {{segment_bytes: number[], vmaf: number[], vmaf_enhanced: number[]}} PolicyHints
 * @typedef {{bitrateBps: number, width: number, height: number, audio?: {bitrateBps: number}, hints?: PolicyHints}} PolicyRung
 * @typedef {{bytes: number, durationS: number}} LinkSample
 *
 * @typedef {object} Outlook
 * @property {number[]} ratesBps
 * @property {number[]} sides
 * @property {boolean} hasHints
 * @property {number[]} durationsS
 * @property {number[][]} sizesBytes
 * @property {number[][]} vmaf
 * @property {number | null} lastVmaf
 *
 * @typedef {object} Situation
 * @property {number} bufferS Until the segment is due.
 * @property {number} capacityS
 * @property {number} remainingS From the segment's start.
 * @property {number | null} lastRung
 * @property {LinkSample[]} downloads The last few, oldest first.
 * @property {number} [passedS] How far into the segment playback begins, after a seek.
 * @property {number} [shownSide] The picture's short side in device pixels, if it is known.
 * @property {number} [sourceSide]
 * @property {boolean} [saveData]
 * @property {boolean} [playsEarly] False if long segments are single fragments.
 *
 * @typedef {Outlook & Situation} PolicyState
 */

const LEAD_IN_S = 12;
const GUESSED_VMAF = { top: 70, perDoubling: 14, enhanced: 7 };
const GUESSED_CALM_VMAF = { top: 93, perDoubling: 2.5, enhanced: 0 };
const FORECAST = { memory: 0.2, firstChange: 0.17, mostChange: 0.7, discount: 0.4, longDiscount: 1 };
const COSTS = { switch: 1.5, lastSwitch: 0.9, stall: 100, steady: 27, varying: 195, halfPriceChange: 0.04 };
const RISK = { reserveShare: 0.85, least: 0.2, linearShare: 0.45, linkTimeShare: 0.3, restS: 40, restWeight: 5 };
const START = { linkShare: 0.8, quickS: 1.4, longS: 2 };
const UNSEEN = { vmaf: 3, saverVmaf: 6, saverRateRatio: 2 };
const PICTURE = { leastBufferS: 2, goesBelow: 0.85, returnsAbove: 1.25, audioShare: 0.7, returnS: 8, spellS: 10 };
const ABANDON_GRACE_S = 1;

/** @param {number[]} values */
const sumOf = (values) => values.reduce((sum, value) => sum + value, 0);

/** @param {LinkSample} sample */
const sampleBps = ({ bytes, durationS }) => Math.max(1, (8 * bytes) / Math.max(durationS, 1e-6));

/**
 * The sizes and qualities of the next segments: from the hints, or else guessed from the rates.
 * @param {PolicyRung[]} rungs
 * @param {{index: number, durationsS: number[], lastRung: number | null, isEnhanced: boolean}} next
 * @returns {Outlook}
 */
export function lookAhead(rungs, { index, durationsS, lastRung, isEnhanced }) {
  const ratesBps = rungs.map(({ bitrateBps }) => bitrateBps);
  const hinted = rungs.flatMap(({ hints }) => (hints?.segment_bytes[index + durationsS.length - 1] ? hints : []));
  const hasHints = hinted.length === rungs.length;
  const { top, perDoubling, enhanced } = durationsS[0] > LEAD_IN_S ? GUESSED_CALM_VMAF : GUESSED_VMAF;
  const vmafAt = (/** @type {number} */ at) =>
    hasHints && hinted.at(-1)?.vmaf.some(Boolean)
      ? hinted.map((hints) => (isEnhanced ? hints.vmaf_enhanced : hints.vmaf)[at] / 10)
      : ratesBps.map((bps) => top + perDoubling * Math.log2(bps / Math.max(...ratesBps)) + (isEnhanced ? enhanced : 0));
  return {
    ratesBps,
    sides: rungs.map(({ width, height }) => Math.min(width, height)),
    hasHints,
    durationsS,
    sizesBytes: durationsS.map((durationS, step) =>
      rungs.map(({ bitrateBps, audio }, rung) =>
        hasHints
          ? hinted[rung].segment_bytes[index + step] + ((audio?.bitrateBps ?? 0) * durationS) / 8
          : Math.max(1, (bitrateBps * durationS) / 8),
      ),
    ),
    vmaf: durationsS.map((_, step) => vmafAt(index + step)),
    lastVmaf: lastRung === null ? null : vmafAt(Math.max(0, index - 1))[lastRung],
  };
}

/** The lowest rung that looks like the best one. @param {Outlook & Partial<Situation>} state */
export function ceiling({ ratesBps, sides, hasHints, durationsS, vmaf, shownSide, sourceSide, saveData }) {
  let rates = ratesBps.filter((bps) => !saveData || bps <= UNSEEN.saverRateRatio * ratesBps[0]);
  if (!shownSide && !saveData) return rates.length - 1;
  if (shownSide && !hasHints) {
    const enough = Math.min(...sides.filter((side) => side >= shownSide));
    rates = rates.slice(0, Math.max(1, 1 + rates.findLastIndex((_, at) => sides[at] <= enough)));
  }
  const share = Math.min(1, (shownSide || Infinity) / (sourceSide || Math.max(...sides))) / sumOf(durationsS);
  const seen = rates.map((_, rung) => share * sumOf(vmaf.map((row, step) => row[rung] * durationsS[step])));
  return seen.findIndex((score) => score >= Math.max(...seen) - (saveData ? UNSEEN.saverVmaf : UNSEEN.vmaf));
}

/** The share of a segment's bytes that must come before it plays. @param {PolicyState} state @param {number} step */
function leadIn({ durationsS, passedS = 0, playsEarly = true }, step) {
  return playsEarly ? Math.min(1, (LEAD_IN_S + (step ? 0 : passedS)) / durationsS[step]) : 1;
}

/** The link's rate, and its mean change from one download to the next. @param {PolicyState} state */
function forecast({ downloads, durationsS }) {
  const rates = downloads.map(sampleBps);
  const changes = rates.map((bps, at) => (at ? Math.abs(Math.log(bps / rates[at - 1])) : FORECAST.firstChange));
  const change = Math.min(FORECAST.mostChange, sumOf(changes) / rates.length);
  const weights = rates.map((_, at) => FORECAST.memory ** (rates.length - 1 - at));
  const meanBps = sumOf(weights) / sumOf(weights.map((weight, at) => weight / rates[at]));
  const discount = durationsS[0] > LEAD_IN_S ? FORECAST.longDiscount : FORECAST.discount;
  return { linkBps: Math.exp(-discount * change) * meanBps, change };
}

/** @param {PolicyState} state @param {number[]} plan A rung for each segment. @param {number} linkBps @param {number} price */
function planValue(state, plan, linkBps, price) {
  const { durationsS, capacityS } = state;
  const spanS = sumOf(durationsS);
  const restS = Math.min(RISK.restS, Math.max(0, state.remainingS - spanS));
  const switchCost = restS > 0.1 ? COSTS.switch : COSTS.lastSwitch;
  let { bufferS } = state;
  let before = state.lastVmaf ?? state.vmaf[0][state.lastRung ?? 0];
  let value = 0;
  let risk = 0;
  plan.forEach((rung, step) => {
    const durationS = durationsS[step];
    const quality = state.vmaf[step][rung];
    const share = leadIn(state, step);
    const waitS = Math.max(0, bufferS + durationS - capacityS);
    const downloadS = (8 * state.sizesBytes[step][rung]) / Math.max(linkBps, 1);
    const stallS = Math.max(0, Math.max(share * downloadS, downloadS - (1 - share) * durationS) - (bufferS - waitS));
    bufferS += stallS + durationS - waitS - downloadS;
    const short = Math.max(0, 1 - bufferS / (RISK.reserveShare * capacityS));
    risk = RISK.least + short * (RISK.linearShare + (1 - RISK.linearShare) * short);
    value += (quality * durationS * plan.length) / spanS - switchCost * Math.abs(quality - before);
    value -= COSTS.stall * stallS;
    value -= price * risk * (RISK.linkTimeShare * (waitS + downloadS) + (1 - RISK.linkTimeShare) * durationS);
    before = quality;
  });
  return value - price * risk * RISK.restWeight * restS;
}

/** With nothing buffered, the best rung that starts quickly. Otherwise the first of the best plan. @param {PolicyState} state */
export function chooseRung(state) {
  if (!state.downloads.length) return 0;
  const { ratesBps, durationsS, sizesBytes } = state;
  const rungs = [...ratesBps.keys()].slice(0, ceiling(state) + 1);
  const { linkBps, change } = forecast(state);
  if (state.lastRung === null || state.bufferS <= 0) {
    const mostBytes = ((durationsS[0] > LEAD_IN_S ? START.longS : START.quickS) * linkBps) / 8 / leadIn(state, 0);
    return rungs.findLast((at) => ratesBps[at] <= START.linkShare * linkBps && sizesBytes[0][at] <= mostBytes) ?? 0;
  }
  const varies = change ** 2 / (change ** 2 + COSTS.halfPriceChange ** 2);
  const price = (COSTS.steady + COSTS.varying * varies) / state.capacityS;
  const steps = [...durationsS.keys()];
  const values = rungs.map((first) => {
    const plans = rungs.flatMap((then) => steps.map((held) => steps.map((at) => (at > held ? then : first))));
    return Math.max(...plans.map((plan) => planValue(state, plan, linkBps, price)));
  });
  return values.findLastIndex((value) => value >= Math.max(...values) - 1e-6);
}

/**
 * A lower rung to fetch in its place, if this download would stall playback and that one would come sooner.
 * @param {PolicyState} state The one that chose the rung.
 * @param {number} rung @param {LinkSample} soFar @param {number} totalBytes @param {number} bufferS Now.
 */
export function fallbackRung(state, rung, soFar, totalBytes, bufferS) {
  if (!rung || soFar.durationS < ABANDON_GRACE_S) return null;
  const [sizes] = state.sizesBytes;
  const bytesPerS = sampleBps(soFar) / 8;
  const share = leadIn(state, 0);
  const inTime = sizes.findLastIndex((bytes, at) => at < rung && bytes / bytesPerS <= bufferS / 2);
  const lower = Math.max(0, inTime);
  const isLate = (/** @type {number} */ part, /** @type {number} */ slackS) => {
    const missingBytes = part * totalBytes - soFar.bytes;
    return (
      missingBytes / bytesPerS > bufferS + slackS && (part * sizes[lower] * totalBytes) / sizes[rung] < missingBytes
    );
  };
  return isLate(share, 0) || isLate(1, Math.max(0, 1 - share - soFar.bytes / totalBytes) * state.durationsS[0])
    ? lower
    : null;
}

/**
 * Or audio alone. A link that cannot carry the audio either is an outage, and giving up the picture would not help.
 * @param {{hasPicture: boolean, linkBps: number, lowestBps: number, audioBps: number, bufferS: number, sinceS: number}} state
 *   `bufferS` is that of the track that has least, and `sinceS` is the age of the last change.
 */
export function wantsPicture({ hasPicture, linkBps, lowestBps, audioBps, bufferS, sinceS }) {
  if (!hasPicture) {
    return sinceS >= PICTURE.spellS && bufferS >= PICTURE.returnS && linkBps >= PICTURE.returnsAbove * lowestBps;
  }
  const carriesAudio = audioBps > 0 && linkBps >= PICTURE.audioShare * audioBps;
  return !(carriesAudio && linkBps < PICTURE.goesBelow * lowestBps && bufferS < PICTURE.leastBufferS);
}
