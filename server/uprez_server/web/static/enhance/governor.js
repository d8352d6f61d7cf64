// Choose the best model that keeps up, from what frames have cost. It reads no clock, so it can be tested without one.

/** A level is one of these two, or else an index into the models, which go from the least gain up. */
export const VIDEO_ELEMENT = -2;
export const PLAIN_CANVAS = -1;

const WINDOW_FRAMES = 10;
/** The plain canvas keeps only the colours steady, which is worth far fewer late frames than enhancement is. */
const PLAIN_WINDOW_FRAMES = 300;
const MAX_LATE_FRAMES = 2;
/** Two frames that take this many times their share are enough to tell. */
const HOPELESS_LOAD = 4;
const HEADROOM = 0.8;
/** Part of a small model's time is the wait for the GPU's answer, so a larger one costs less than its size suggests. */
const MAX_ASSUMED_RATIO = 2.5;
const FIRST_RETRY_MS = 4000;

/** One for each size of frame. */
export class Governor {
  #level = PLAIN_CANVAS;
  #macs;
  /** @type {Map<number, {count: number, retryAtMs: number}>} By level. */
  #failures = new Map();
  /** @type {{load: number, late: boolean}[]} */
  #recent = [];

  /** @param {number[]} macs Each model's multiply-adds. */
  constructor(macs) {
    this.#macs = macs;
  }

  /**
   * @param {number} nowMs
   * @param {(index: number) => boolean} isLoaded Asked only of a model that is worth a try.
   */
  choose(nowMs, isLoaded) {
    const next = this.#level + 1;
    const mayTry = next < this.#macs.length && nowMs >= (this.#failures.get(next)?.retryAtMs ?? 0);
    if (mayTry && (next === PLAIN_CANVAS || (this.#hasRoomFor(next) && isLoaded(next)))) this.#moveTo(next);
    return this.#level;
  }

  /**
   * @param {number} load What a frame took at the chosen level, as a share of the time between frames.
   * @param {boolean} lostFrames Whether others went by unseen before it.
   * @param {number} nowMs
   */
  report(load, lostFrames, nowMs) {
    const kept = this.#level === PLAIN_CANVAS ? PLAIN_WINDOW_FRAMES : WINDOW_FRAMES;
    this.#recent = [...this.#recent.slice(1 - kept), { load, late: load > 1 || lostFrames }];
    const isHopeless = this.#recent.filter((frame) => frame.load > HOPELESS_LOAD).length > 1;
    if (!isHopeless && this.#recent.filter(({ late }) => late).length <= MAX_LATE_FRAMES) return;
    // The further it is from fitting, and the more often it has failed, the longer it waits.
    const count = this.#failures.get(this.#level)?.count ?? 0;
    const leastLoad = Math.min(...this.#recent.map((frame) => frame.load));
    const retryAtMs = nowMs + FIRST_RETRY_MS * 2 ** count * Math.max(1, leastLoad);
    this.#failures.set(this.#level, { count: count + 1, retryAtMs });
    this.#moveTo(Math.max(VIDEO_ELEMENT, this.#level - 1));
  }

  /** @param {number} next */
  #hasRoomFor(next) {
    if (this.#recent.slice(-WINDOW_FRAMES).some(({ late }) => late)) return false;
    if (this.#level === PLAIN_CANVAS) return true;
    if (this.#recent.length < WINDOW_FRAMES) return false;
    const loads = this.#recent.map(({ load }) => load).sort((first, second) => first - second);
    return (
      loads[WINDOW_FRAMES / 2] * Math.min(MAX_ASSUMED_RATIO, this.#macs[next] / this.#macs[this.#level]) < HEADROOM
    );
  }

  /** @param {number} level */
  #moveTo(level) {
    this.#level = level;
    this.#recent = [];
  }
}
