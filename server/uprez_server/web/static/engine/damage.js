// What to do when the browser rejects what it was given. It reads no clock, so it can be tested without one.

/** @typedef {import("./abr.js").Span} Span */

const TRIES = 3;
const MAX_SKIPS_IN_A_ROW = 2;
/** Once so much has played, earlier faults say nothing of the next. */
const RECOVERED_S = 2;

export class Damage {
  /** @type {Span[]} The segments that have been given up. */
  skipped = [];
  /** @type {{startS: number, isOfAppend: boolean}[]} */
  #faults = [];
  #skipsInARow = 0;
  #playedS = 0;
  #atS = NaN;

  /** To be told of the playhead several times a second. @param {number} timeS */
  follow(timeS) {
    if (timeS > this.#atS && timeS < this.#atS + 1.5) this.#playedS += timeS - this.#atS;
    this.#atS = timeS;
    if (this.#playedS < RECOVERED_S) return;
    this.#skipsInARow = 0;
    // An append fails long before its segment would play, so what plays meanwhile proves nothing.
    this.#faults = this.#faults.filter(({ isOfAppend }) => isOfAppend);
  }

  /** @param {Span} segment @param {boolean} isOfAppend @returns {boolean} Whether there is hope in going on. */
  add({ startS, endS }, isOfAppend) {
    this.#playedS = 0;
    this.#faults.push({ startS, isOfAppend });
    if (this.faultsAt(startS) < TRIES) return true;
    this.skipped.push({ startS, endS });
    return ++this.#skipsInARow <= MAX_SKIPS_IN_A_ROW;
  }

  /** @param {number} startS A segment's. */
  faultsAt(startS) {
    return this.#faults.filter((fault) => fault.startS === startS).length;
  }

  /** @param {number} timeS */
  skippedAt(timeS) {
    return this.skipped.find(({ startS, endS }) => startS <= timeS && timeS < endS);
  }
}
