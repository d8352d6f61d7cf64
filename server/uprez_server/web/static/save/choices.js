// The forms that offer a title or a course: qualities to save here, and files for other players.

import { make, plainUrl, tell } from "../elements.js";
import { loadOffer, megabytes, qualityAt } from "./qualities.js";
import { saveWaiting } from "./queue.js";
import { addRecords, freeBytes, recordOf } from "./store.js";
import { FROM_SERVER, Refused, inTurns } from "./transfer.js";

/**
 * @typedef {{url: string, title: string, course: string}} Wanted
 * @typedef {Wanted & {offer: import("./qualities.js").Offer}} Offered
 * @typedef {{label: string, sizeBytes: number, titles: (Wanted & {quality: import("./qualities.js").Quality})[]}} Choice
 */

/** @type {[string, number][]} Each with its place on a lesson's ladder. */
const COURSE_QUALITIES = [
  ["Smallest", 0],
  ["Sound only", -1],
  ["Best", 1],
  ["Medium", 0.5],
];

/** Without shows, and whatever else cannot be saved. @param {Wanted[]} wanted @param {import("./transfer.js").TransferSettings} settings */
export async function loadOffers(wanted, settings) {
  /** @type {Map<Wanted, Offered>} */
  const found = new Map();
  await inTurns(wanted, async (title) => {
    try {
      found.set(title, { ...title, offer: await loadOffer(title.url, settings) });
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
    }
  });
  return wanted.flatMap((title) => found.get(title) ?? []);
}

/** From the smallest up, and no two alike. @param {Offered[]} offered @returns {Choice[]} */
function choicesFor(offered) {
  const [first, ...others] = offered;
  if (!others.length) {
    return first.offer.playable.map((quality) => ({ ...quality, titles: [{ ...first, quality }] }));
  }
  const choices = COURSE_QUALITIES.map(([label, share]) => {
    const titles = offered.map((title) => ({ ...title, quality: qualityAt(title.offer, share) }));
    return { label, titles, sizeBytes: titles.reduce((total, { quality }) => total + quality.sizeBytes, 0) };
  });
  return choices
    .filter(({ sizeBytes }, at) => choices.findIndex((other) => other.sizeBytes === sizeBytes) === at)
    .toSorted((one, other) => one.sizeBytes - other.sizeBytes);
}

/** That at which most is saved already; or else the smallest that has every picture. @param {Choice[]} choices */
function firstChoice(choices) {
  /** @param {Choice} choice */
  const kept = ({ titles }) => titles.filter(({ url, quality }) => recordOf(url)?.quality === quality.name).length;
  const pictures = (/** @type {Choice} */ { titles }) => titles.filter(({ quality }) => quality.side).length;
  return choices.toSorted((one, other) => kept(other) - kept(one) || pictures(other) - pictures(one))[0];
}

/** @param {Choice["titles"][number]} title */
function isSavedSo({ url, quality }) {
  const record = recordOf(url);
  return record?.state === "saved" && record.quality === quality.name;
}

/** A course's lessons that are saved at that quality are left alone. @param {Choice} choice */
function beginSaving({ titles }) {
  const fresh = titles.filter((title) => titles.length === 1 || !isSavedSo(title));
  addRecords(
    fresh.map(({ url, title, course, quality: { name, label, sizeBytes } }) => {
      return { url, title, course, quality: name, label, sizeBytes, doneBytes: 0, state: "waiting" };
    }),
  );
  navigator.storage?.persist?.().catch(() => {}); // where it is granted, the browser no longer evicts
  void saveWaiting();
}

/** @param {string} group @param {boolean} checked @param {() => unknown} onchange @param {(Node | string)[]} children */
export function radio(group, checked, onchange, ...children) {
  return make("label", {}, make("input", { type: "radio", name: group, checked, onchange }), ...children);
}

/** @param {string} label @param {number} sizeBytes */
const withSize = (label, sizeBytes) => [make("span", {}, label), " ", make("small", {}, `${megabytes(sizeBytes)} MB`)];

/** @param {Offered[]} offered Each has a quality that plays here. */
export async function makeSaveForm(offered) {
  const [choices, roomBytes] = [choicesFor(offered), await freeBytes()];
  let chosen = firstChoice(choices);
  const warning = make("p", { className: "note", role: "alert" });
  function choose(/** @type {Choice} */ choice) {
    chosen = choice;
    const neededBytes = choice.titles.reduce(
      (total, each) => total + (isSavedSo(each) ? 0 : each.quality.sizeBytes),
      0,
    );
    tell(warning, neededBytes > roomBytes ? `This device has room for only ${megabytes(roomBytes)} MB more.` : "");
  }
  function onclick() {
    try {
      beginSaving(chosen);
    } catch {
      tell(warning, "This browser does not let the page store anything.");
    }
  }
  choose(chosen);
  const options = choices.map((each) =>
    radio("quality", each === chosen, () => choose(each), ...withSize(each.label, each.sizeBytes)),
  );
  return make(
    "div",
    { className: "save-form" },
    make("fieldset", {}, make("legend", {}, "Quality"), ...options),
    make("p", { className: "facts" }, "The first time, the player itself takes about 0.2 MB more."),
    warning,
    make("button", { type: "button", className: "chief", onclick }, "Save"),
  );
}

/** Only `uprez serve` can join a title into one file. @param {Offered} title @param {AbortSignal} signal */
export async function makeDownloads({ url, offer: { files } }, signal) {
  const isMissing = await fetch(plainUrl(files[0].file, url), { method: "HEAD", headers: FROM_SERVER, signal }).then(
    ({ status }) => status >= 400 && status < 500,
    () => false,
  );
  if (isMissing) return make("p", { className: "facts" }, "This server does not offer the video as one file.");
  const links = files.map(({ file, label, sizeBytes }) => {
    return make("li", {}, make("a", { href: plainUrl(file, url), download: "" }, ...withSize(label, sizeBytes)));
  });
  const hint =
    files.some(({ codecs }) => codecs.startsWith("av01")) && "Older players cannot open AV1, which is smaller.";
  return make(
    "div",
    {},
    make("h3", {}, "Download an MP4, for other players"),
    make("ul", {}, ...links),
    make("p", { className: "facts" }, hint),
  );
}
