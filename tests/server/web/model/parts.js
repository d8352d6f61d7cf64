// The page's pure parts.

import assert from "node:assert/strict";

export async function tiles_cover_exactly_what_is_within_a_margin_of_a_change({ random, load }) {
  const { Tiles, TILE } = await load("enhance/tiles.js");
  const upTo = (most) => 1 + Math.floor(most * random());
  for (let round = 0; round < 200; round++) {
    const [tiles, margin, maxSide] = [new Tiles(upTo(300), upTo(200)), upTo(40), upTo(8)];
    const places = tiles.marks.map((_, at) => [at % tiles.columns, Math.floor(at / tiles.columns)]);
    const changed = places.filter(() => random() < 0.03);
    const gap = (one, other) => Math.max(...one.map((each, axis) => (Math.abs(each - other[axis]) - 1) * TILE + 1));
    const isReached = places.map((place) => changed.some((each) => gap(place, each) <= margin));
    tiles.mark([0, 0, tiles.columns, tiles.rows], "old");
    tiles.invalidate((at) => changed.includes(places[at]), margin, round);
    const counts = (rects) =>
      places.map(([x, y]) => rects.filter(([l, t, r, b]) => l <= x && x < r && t <= y && y < b).length);
    assert.deepEqual(counts([...tiles.cover((at) => !tiles.marks[at], maxSide)]), isReached.map(Number));
    assert(counts(tiles.cheapestCover(() => 1)).every((count, at) => count >= isReached[at]));
  }
}

export async function ordinary_video_is_rarely_compared_and_a_screen_always({ load }) {
  const { ComparingPace } = await load("enhance/tiles.js");
  const pace = new ComparingPace();
  const compared = (frames, shareOf) =>
    Array.from({ length: frames }).filter((_, at) => pace.isDue() && [pace.report(shareOf(at))]).length;
  assert(compared(1800, () => 1) < 0.02 * 1800);
  compared(64, () => 0);
  assert.equal(
    compared(500, (at) => (at % 50 < 2 ? 1 : 0.02)),
    500,
  );
}
