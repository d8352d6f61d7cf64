// How far the saving of some titles has come, in words, with the buttons that change it.

import { make, ours, tell } from "../elements.js";
import { megabytes } from "./qualities.js";
import { saveWaiting, saving } from "./queue.js";
import { records, removeTitles, updateRecord } from "./store.js";

/** @typedef {import("./store.js").SaveRecord} SaveRecord */

/** @type {Record<string, string>} The first that any title is in stands for them all. */
const TROUBLES = {
  full: "There is no more room. Remove something that is saved, and go on.",
  evicted: "The browser has deleted the saved copy to make room.",
  refused: "It could not be saved. It may be gone, or its link may have ended.",
  outdated: "The server has a newer version than the one that is saved.",
};

/** @param {SaveRecord[]} some @param {"sizeBytes" | "doneBytes"} key */
export const totalOf = (some, key) => some.reduce((total, record) => total + record[key], 0);

/** @param {SaveRecord[]} some */
function sentenceFor(some) {
  const has = (/** @type {string} */ state) => some.some((record) => record.state === state);
  const [done, size] = [megabytes(totalOf(some, "doneBytes")), megabytes(totalOf(some, "sizeBytes"))];
  if (has("waiting") && saving.isLinkDown) return `Waiting for the connection, at ${done} of ${size} MB`;
  if (has("waiting") && saving.isAtPlayer) return "Saving the player first…";
  if (has("waiting")) return `Saving, ${done} of ${size} MB`;
  return (
    TROUBLES[Object.keys(TROUBLES).find(has) ?? ""] ?? (has("paused") ? `Paused, at ${done} of ${size} MB` : "Saved")
  );
}

/** For several, it asks by a second press, since a course may have taken days to come. @param {() => SaveRecord[]} own */
export function makeRemoveButton(own) {
  let isAsking = false;
  function update() {
    tell(button, own().length < 2 ? "Remove" : isAsking ? "Press again to remove all" : "Remove all");
  }
  function onclick() {
    isAsking = !isAsking && own().length > 1;
    if (!isAsking) void removeTitles(own().map(({ url }) => url));
    update();
  }
  function onblur() {
    isAsking = false;
    update();
  }
  const button = ours(make("button", { type: "button", onclick, onblur }));
  update();
  return { button, update };
}

/** @param {(record: SaveRecord) => boolean} isOwn @returns {{part: HTMLElement, update: () => void}} */
export function makeProgress(isOwn) {
  const own = () => records().filter(isOwn);
  const isWaiting = () => own().some(({ state }) => state === "waiting");
  function pauseOrGoOn() {
    const state = isWaiting() ? "paused" : "waiting";
    for (const record of own()) if (record.state !== "saved") updateRecord(record.url, { state });
    void saveWaiting();
  }
  const sentence = make("p", {});
  const bar = make("progress", { ariaLabel: "Progress" });
  const toggle = make("button", { type: "button", onclick: pauseOrGoOn });
  const remove = makeRemoveButton(own);
  const part = ours(make("div", { className: "saving" }, make("div", {}, sentence, bar), toggle, remove.button));
  function update() {
    const some = own();
    part.hidden = !some.length;
    remove.update();
    toggle.hidden = bar.hidden = some.every(({ state }) => state === "saved");
    part.classList.toggle("whole", toggle.hidden);
    Object.assign(bar, { max: totalOf(some, "sizeBytes") || 1, value: totalOf(some, "doneBytes") });
    sentence.ariaLive = isWaiting() ? "off" : "polite";
    tell(sentence, sentenceFor(some));
    const isAnew = some.some(({ state }) => state === "evicted" || state === "outdated");
    tell(toggle, isWaiting() ? "Pause saving" : isAnew ? "Save again" : "Go on");
  }
  update();
  return { part, update };
}
