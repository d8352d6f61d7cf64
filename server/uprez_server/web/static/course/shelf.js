// What a catalogue does beyond listing: it marks what this device has watched and saved, and searches captions.

import { folderOf, loadScript, loadStyles, make, ours, plainUrl, throughOutage } from "../elements.js";
import { showPassages } from "../find/passages.js";
import { isOnDevice, onRecordsChanged, records, savedPageUrl } from "../save/store.js";
import { watchedShare } from "./watched.js";

/** @typedef {import("../find/search.js").Row} Row */

const shelfPart = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));

function markCards() {
  const saved = new Set(records().flatMap((record) => (isOnDevice(record) ? decodeURIComponent(record.url) : [])));
  for (const card of document.querySelectorAll("a.card")) {
    const url = plainUrl(card.getAttribute("href") ?? "");
    const share = watchedShare(url);
    const words = [share === 1 && "Watched", saved.has(decodeURIComponent(url)) && "Saved"].flatMap(
      (word) => word || [],
    );
    const bar = share > 0 && make("progress", { value: share, ariaLabel: "Part watched" });
    card.querySelector(".marks")?.remove();
    const marks = make("span", { className: "marks" }, ...words.map((word) => make("span", {}, word)), bar);
    if (marks.children.length) card.querySelector(".thumbnail")?.append(ours(marks));
  }
  shelfPart("saved-link").hidden = !records().length;
}

/** @param {() => Promise<Row[]>} allRows */
export function connectShelf(allRows) {
  /** @type {Promise<typeof import("../save/dialog.js")> | undefined} */
  let loading;
  /** @param {(row: Row) => boolean} [isWanted] */
  async function scope(isWanted = () => true) {
    const course = shelfPart("save").dataset.course ?? "";
    const titles = (await allRows()).filter(isWanted).map(([path, title, trail]) => {
      return { url: plainUrl(folderOf(path)), title, course: course || trail.split(" › ")[0] };
    });
    return { label: "", titles };
  }
  function savePart() {
    loading ??= throughOutage(() => loadScript("save.js")).then(async (part) => {
      // A show has a word in place of its length. It cannot be saved, and must not keep the course from being "Saved".
      void part.followSaving(shelfPart("save-label"), await scope(([, , , length]) => /^\d/.test(length)));
      return part;
    });
    return loading;
  }
  shelfPart("saved-link").setAttribute("href", savedPageUrl);
  void loadStyles().then(markCards);
  onRecordsChanged(markCards);
  addEventListener("pageshow", markCards);
  new MutationObserver(
    (changes) => changes.some(({ target }) => !(target instanceof HTMLSpanElement)) && markCards(),
  ).observe(shelfPart("shelves"), { childList: true, subtree: true });
  if (records().some(({ url, state }) => state === "waiting" || url.startsWith(plainUrl(".")))) void savePart();
  return {
    offerSaving: async () => (await savePart()).openSaveDialog(await scope()),
    /** @param {string} query @param {HTMLElement} place @param {() => boolean} isCurrent */
    findPassages: async (query, place, isCurrent) => showPassages(query, await allRows(), place, isCurrent),
  };
}
