// The catalogue's search. A short catalogue has its index in the page, and a long one fetches it when it is wanted.

/** @typedef {[path: string, label: string, trail: string, length: string, thumbnail: string, about: string]} Row */
/** @typedef {{ words: string[], joined: string, codes: string[] }} Words `codes` are numbers as in `bt709`. */

const RESULTS_AT_A_TIME = 60;
const LEAST_PART_OF_A_NUMBER = 3;
/** @type {Record<string, string>} */
const BADGE_CLASSES = { Live: "show live", "Not started": "show" };
/** @type {Record<string, string>} Letters that Unicode does not take apart, and that keyboards often lack. */
const PLAIN = { ß: "ss", æ: "ae", œ: "oe", ø: "o", đ: "d", ð: "d", þ: "th", ł: "l", ı: "i", ħ: "h", ς: "σ" };
Object.assign(PLAIN, { "\u0649": "\u064a", "\u06cc": "\u064a", "\u06a9": "\u0643", "\u0629": "\u0647" });

const byId = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
const box = /** @type {HTMLInputElement} */ (byId("search"));
const shelves = byId("shelves");
const everything = Array.from(shelves.children);

/** Each script's digits stand together in Unicode, from zero to nine. @param {string} digit */
function digitValue(digit) {
  let before = 0;
  while (/\p{Nd}/u.test(String.fromCodePoint((digit.codePointAt(0) ?? 0) - before - 1))) before++;
  return String(before % 10);
}

/** Without case, accents, apostrophes and leading zeros. A number is a word of its own. @param {string} text */
function wordsOf(text) {
  const plain = text
    .replace(/['’‘`´ʼ]/g, "")
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[\u0300-\u036f]|[\u0591-\u05c7]|[\u064b-\u065f]|\u0640|\u0670|\p{Cf}/gu, "")
    .normalize("NFC")
    .replace(/[^ -~]/gu, (letter) => PLAIN[letter] ?? (/\p{Nd}/u.test(letter) ? digitValue(letter) : letter))
    .replace(/[ァ-ヶ]/g, (kana) => String.fromCharCode(kana.charCodeAt(0) - 0x60));
  const words = (plain.match(/\d+|[\p{L}\p{M}]+|[\p{So}+#]/gu) ?? []).map((word) => word.replace(/^0+(?=\d)/, ""));
  return { words, joined: words.join(""), codes: plain.match(/(?<=[a-z])\d+/g) ?? [] };
}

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
  const address = location.origin + location.pathname.replace(/[^/]*$/, "index.json"); // without any password
  /** @type {Row[]} */
  const rows = inPage ? JSON.parse(inPage) : await (await fetch(address)).json();
  return rows.map((row) => ({ row, fields: [row[1], `${row[0]} ${row[2]}`, row[5]].map(wordsOf) }));
}

/** @type {ReturnType<typeof loadIndex> | undefined} */
let loading;
const index = () => (loading ??= loadIndex());

/** @param {string} tag @param {object} properties @param {(Node | string)[]} children */
function make(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Its words are the page's own, and so are translated. @param {HTMLElement} part */
function ours(part) {
  part.dataset.words = "";
  return part;
}

/** @param {Row} row */
function card([path, label, trail, length, thumbnail]) {
  const address = `./${path.split("/").map(encodeURIComponent).join("/")}/`;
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
  if (document.querySelector(".duration.show")) (await import("./badges.js").catch(() => {}))?.checkBadges();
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
  say(found.length ? `${found.length} found` : "No video has those words.");
  show(found.toSorted((a, b) => b.score - a.score).map((each) => each.row));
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
