// Which parts of the enhanced picture are still right, and what drew them. It reads no clock and touches no GPU.

/** @typedef {[left: number, top: number, right: number, bottom: number]} Rect In tiles. */

export const TILE = 16;
/** When more of the picture than this changes, knowing where saves next to nothing. */
const BUSY_SHARE = 0.7;
const MAX_UNCOMPARED_FRAMES = 63;

/** @template Mark What drew a tile. */
export class Tiles {
  /** @param {number} width In pixels. @param {number} height */
  constructor(width, height) {
    this.columns = Math.ceil(width / TILE);
    this.rows = Math.ceil(height / TILE);
    /** @type {(Mark | undefined)[]} A tile without one is stale. */
    this.marks = Array.from({ length: this.columns * this.rows });
    /** Those that the last frame made stale. */
    this.fresh = new Uint8Array(this.marks.length);
    this.changedMs = new Float64Array(this.marks.length);
  }

  /**
   * @param {((at: number) => unknown) | undefined} hasChanged Without it, all have.
   * @param {number} margin How many pixels a change reaches. @param {number} nowMs
   */
  invalidate(hasChanged, margin, nowMs) {
    const { columns, rows, fresh } = this;
    const reach = Math.ceil(margin / TILE);
    fresh.fill(hasChanged ? 0 : 1);
    for (let at = 0; at < fresh.length; at++) {
      if (!hasChanged?.(at)) continue;
      const [x, y] = [at % columns, Math.floor(at / columns)];
      const [right, bottom] = [Math.min(columns, x + reach + 1), Math.min(rows, y + reach + 1)];
      this.#fill(fresh, [Math.max(0, x - reach), Math.max(0, y - reach), right, bottom], 1);
    }
    for (let at = 0; at < fresh.length; at++) {
      if (!fresh[at]) continue;
      this.marks[at] = undefined;
      this.changedMs[at] = nowMs;
    }
  }

  /** @param {Rect} rect @param {Mark} mark */
  mark(rect, mark) {
    this.#fill(this.marks, rect, mark);
  }

  /** @param {(at: number) => unknown} test */
  share(test) {
    let count = 0;
    for (let at = 0; at < this.marks.length; at++) if (test(at)) count++;
    return count / this.marks.length;
  }

  /** @param {Rect} rect */
  isAnyFresh([left, top, right, bottom]) {
    for (let y = top; y < bottom; y++) {
      if (this.fresh.subarray(y * this.columns + left, y * this.columns + right).includes(1)) return true;
    }
    return false;
  }

  /**
   * Rectangles that hold exactly the wanted tiles, from the top down.
   * @param {(at: number) => unknown} isWanted @param {number} maxSide In tiles. @returns {Generator<Rect>}
   */
  *cover(isWanted, maxSide = Infinity) {
    const { columns, rows } = this;
    const left = this.fresh.map((_, at) => (isWanted(at) ? 1 : 0));
    for (let at = left.indexOf(1); at >= 0; at = left.indexOf(1, at)) {
      const [x, y] = [at % columns, Math.floor(at / columns)];
      let [wide, tall] = [1, 1];
      while (wide < Math.min(maxSide, columns - x) && left[at + wide]) wide++;
      const isFull = (/** @type {number} */ start) => !left.subarray(start, start + wide).includes(0);
      while (tall < Math.min(maxSide, rows - y) && isFull(at + tall * columns)) tall++;
      this.#fill(left, [x, y, x + wide, y + tall], 0);
      yield [x, y, x + wide, y + tall];
    }
  }

  /** Those of the fresh tiles, or one around them all if that is less work. @param {(rect: Rect) => number} workOf */
  cheapestCover(workOf) {
    const rects = [...this.cover((at) => this.fresh[at])];
    if (rects.length < 2) return rects;
    const box = rects.reduce(
      (all, each) => /** @type {Rect} */ (all.map((edge, side) => (side < 2 ? Math.min : Math.max)(edge, each[side]))),
    );
    return workOf(box) < rects.reduce((sum, rect) => sum + workOf(rect), 0) ? [box] : rects;
  }

  /** @template T @param {{fill: (value: T, start: number, end: number) => unknown}} values @param {Rect} rect @param {T} value */
  #fill(values, [left, top, right, bottom], value) {
    for (let y = top; y < bottom; y++) values.fill(value, y * this.columns + left, y * this.columns + right);
  }
}

/** Which frames to compare with the one before. In ordinary video that finds nothing, so it is done ever more rarely. */
export class ComparingPace {
  #misses = 0;
  #framesToSkip = 0;

  /** To be asked once for each frame. */
  isDue() {
    return this.#framesToSkip-- <= 0;
  }

  /** @param {number} share Of a frame that was compared, what had to be drawn again. */
  report(share) {
    this.#misses = share > BUSY_SHARE ? this.#misses + 1 : 0;
    this.#framesToSkip = Math.min(MAX_UNCOMPARED_FRAMES, 4 ** (this.#misses - 2) - 1);
  }
}
