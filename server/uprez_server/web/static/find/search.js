// The catalogue's search. A short catalogue has its index in the page, and a long one fetches it when it is wanted.

import { folderOf, loadScript, make, ours, plainUrl, throughOutage } from "../elements.js";
import { wordsOf } from "./words.js";

/** @typedef {[path: string, label: string, trail: string, length: string, thumbnail: string, about: string]} Row */
/** @typedef {import("./words.js").Words} Words */

const RESULTS_AT_A_TIME = 60;
/** Captions are searched by the server, so that waits until the typing stops. */
const TYPING_PAUSE_MS = 600;
const LEAST_PART_OF_A_NUMBER = 3;
/** @type {Record<string, string>} */
const BADGE_CLASSES = { Live: "show live", "Not started": "show" };

const byId = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
const box = /** @type {HTMLInputElement} */ (byId("search"));
const shelves = byId("shelves");
const everything = Array.from(shelves.children);

/** From 0, for none, to 3 for a whole word. @param {string} word @param {Words} text */
function fit(word, { words, joined, codes }) {
  if (words.includes(word)) return 3;
  const isNumber = /^\d/.test(word);
  if (isNumber && word.length < LEAST_PART_OF_A_NUMBER) return codes.some((each) => each.startsWith(word)) ? 1 : 0;
  if (words.some((each) => each.startsWith(word))) return 2;
  return !isNumber && joined.includes(word) ? 1 : 0;
}

/** 0 unless every word is found. The name counts most, and more if it is all that was asked for.
 * @param {Words} query @param {Words[]} fields */
function score(query, [label, ...others]) {
  const fits = query.words.map((word) => Math.max(4 * fit(word, label), ...others.map((each) => fit(word, each))));
  if (fits.includes(0)) return 0;
  const at = label.joined.indexOf(query.joined);
  const phrase = label.joined === query.joined ? 100 : at < 0 ? 0 : at ? 2 : 3;
  return phrase + fits.reduce((sum, each) => sum + each) / fits.length;
}

async function loadIndex() {
  const inPage = document.getElementById("index")?.textContent;
  /** @type {Row[]} */
  const rows = inPage ? JSON.parse(inPage) : await (await fetch(plainUrl("index.json"))).json();
  return rows.map((row) => ({ row, fields: [row[1], `${row[0]} ${row[2]}`, row[5]].map(wordsOf) }));
}

/** @type {ReturnType<typeof loadIndex> | undefined} */
let loading;
const index = () => (loading ??= loadIndex());
const allRows = async () => (await throughOutage(index, () => (loading = undefined))).map(({ row }) => row);

/** @type {Promise<ReturnType<typeof import("../course/shelf.js").connectShelf>> | undefined} */
let shelf;

/** What this device has watched and saved, and the search in captions. */
function loadShelf() {
  return (shelf ??= throughOutage(() => loadScript("shelf.js")).then(({ connectShelf }) => connectShelf(allRows)));
}

function hasMarks() {
  try {
    return "uprez.watched" in localStorage || "uprez.saved" in localStorage;
  } catch {
    return false;
  }
}

/** @param {Row} row */
function card([path, label, trail, length, thumbnail]) {
  const address = folderOf(path);
  const picture = make(
    "span",
    { className: "thumbnail" },
    thumbnail && make("img", { loading: "lazy", alt: "", src: address + thumbnail }),
    length && ours(make("span", { className: `duration ${BADGE_CLASSES[length] ?? ""}` }, length)),
  );
  const text = [make("h3", { dir: "auto" }, label), trail && make("p", { className: "facts", dir: "auto" }, trail)];
  return make("li", {}, make("a", { className: "card", href: address }, picture, make("div", {}, ...text)));
}

async function followShows() {
  if (document.querySelector(".duration.show")) (await loadScript("badges.js").catch(() => {}))?.checkBadges();
}

/** @param {Row[]} rows */
function show(rows) {
  const list = make("ul", { className: "titles" });
  const more = ours(make("button", { className: "more", onclick: addSome }, "Show more"));
  function addSome() {
    list.append(...rows.splice(0, RESULTS_AT_A_TIME).map(card));
    more.hidden = !rows.length;
  }
  addSome();
  shelves.replaceChildren(list, more);
  void followShows();
}

async function search() {
  const asked = box.value;
  const query = wordsOf(asked);
  byId("passages").replaceChildren();
  const say = (/** @type {string} */ text) => byId("found").replaceChildren(text);
  if (!query.words.length) {
    say("");
    return shelves.replaceChildren(...everything);
  }
  say("Searching…");
  const titles = await index().catch(() => (loading = undefined));
  if (box.value !== asked) return;
  if (!titles) return say("The list of videos did not load. Check the connection, and type again.");
  const found = titles.map(({ row, fields }) => ({ row, score: score(query, fields) })).filter((each) => each.score);
  say(found.length ? `${found.length} found` : "No name or description has those words.");
  show(found.toSorted((a, b) => b.score - a.score).map((each) => each.row));
  await new Promise((resolve) => setTimeout(resolve, TYPING_PAUSE_MS));
  const isCurrent = () => box.value === asked;
  if (!isCurrent()) return;
  const count = await (await loadShelf()).findPassages(asked, byId("passages"), isCurrent);
  if (count !== undefined && !found.length) say(count ? "Found only in the captions" : "No video has those words.");
}

box.hidden = false;
box.value = new URLSearchParams(location.search).get("q") ?? "";
box.addEventListener("input", () => {
  search();
  const query = box.value && `?${new URLSearchParams({ q: box.value })}`;
  history.replaceState(null, "", query || location.pathname); // a whole address would have to repeat any password in it
});
if (box.value) search();
void followShows();
byId("save").hidden = false;
byId("save").addEventListener("click", async () => {
  byId("save").ariaBusy = "true";
  await (await loadShelf()).offerSaving();
});
if (hasMarks()) void loadShelf();
