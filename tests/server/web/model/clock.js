// Virtual time: timers fire in order, as fast as the code runs.

const turn = () => new Promise(setImmediate);
const timers = new Map();
let nowMs = 0;
let lastId = 0;

export const nowS = () => nowMs / 1000;
export const after = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

function add(action, ms, isRepeated) {
  timers.set(++lastId, { action, dueMs: nowMs + Math.max(0, ms || 0), everyMs: isRepeated && ms });
  return lastId;
}

Object.assign(globalThis, {
  setTimeout: (action, ms) => add(action, ms, false),
  setInterval: (action, ms) => add(action, ms, true),
  clearTimeout: (id) => timers.delete(id),
});
AbortSignal.timeout = (ms) => {
  const controller = new AbortController();
  setTimeout(() => controller.abort(), ms);
  return controller.signal;
};

/** Lets time pass until `work` is done. */
export async function run(work) {
  let isDone = false;
  const result = work.finally(() => (isDone = true));
  result.catch(() => {});
  for (await turn(); !isDone; await turn()) {
    let next;
    for (const each of timers) if (!next || each[1].dueMs < next[1].dueMs) next = each;
    const [id, timer] = next;
    nowMs = timer.dueMs;
    if (timer.everyMs) timer.dueMs += timer.everyMs;
    else timers.delete(id);
    timer.action();
  }
  return result;
}

/** Seeded, from 0 to 1 (mulberry32). */
export function chance(seed) {
  return () => {
    seed = (seed + 0x6d2b79f5) | 0;
    let mixed = Math.imul(seed ^ (seed >>> 15), 1 | seed);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), 61 | mixed);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}
