// The library as the server last told it, and its list on the page.

import { make, theirs } from "../elements.js";
import { call, sentenceFor } from "./api.js";
import { button, part, row, sizeText, usageFacts } from "./dom.js";

/**
 * @typedef {{plays: number, bytes: number}} Usage
 * @typedef {Usage & {name: string, title: string, description: string, private: boolean, length?: string, quick?: boolean}} Entry
 *   A title, or else a collection, which has no length.
 * @typedef {Usage & {id: string, name: string, created_s: number, expires_s: number | null, expired: boolean}} ShareLink
 */

export const library = {
  /** @type {Entry[]} */ titles: [],
  /** @type {Entry[]} */ collections: [],
  /** @type {ShareLink[]} */ links: [],
  /** @type {string[]} */ removed: [],
};
/** Has `open`, with an entry's name, and `change`. */
export const libraryEvents = new EventTarget();
let lastShown = "";

export const labelOf = (/** @type {Entry} */ entry) => entry.title || entry.name.replace(/.*\//s, "");

/** @param {Entry} entry */
export function factsOf(entry) {
  const access = entry.private ? "Private" : make("span", { className: "public" }, "Public");
  const count = library.titles.filter(({ name }) => name.startsWith(`${entry.name}/`)).length;
  const length = entry.length ?? (count === 1 ? "1 video" : `${count} videos`);
  return [access, length, entry.quick ? "First version" : "", ...usageFacts(entry)];
}

export async function showLibrary() {
  const { free_bytes: freeBytes, ...told } = await call("titles");
  part("free").textContent = `Free on the server: ${sizeText(freeBytes)}`;
  if (JSON.stringify(told) === lastShown) return;
  lastShown = JSON.stringify(told);
  Object.assign(library, told);
  const titlesIn = (collection = "") =>
    library.titles.filter(({ name }) => name.replace(/\/?[^/]*$/, "") === collection);
  const entries = [...titlesIn(), ...library.collections.flatMap((each) => [each, ...titlesIn(each.name)])];
  part("titles").replaceChildren(...entries.map(entryRow));
  part("library").hidden = !entries.length;
  part("collections").replaceChildren(...library.collections.map(({ name }) => new Option("", name)));
  part("removed-titles").replaceChildren(...library.removed.map(removedRow));
  part("removed").hidden = !library.removed.length;
  libraryEvents.dispatchEvent(new Event("change"));
}

/** @param {Entry} entry */
function entryRow(entry) {
  const open = () => libraryEvents.dispatchEvent(new CustomEvent("open", { detail: entry.name }));
  const item = row(theirs(labelOf(entry)), factsOf(entry), button("Manage", open));
  item.classList.toggle("collection", entry.length === undefined);
  item.classList.toggle("inside", entry.name.includes("/"));
  return item;
}

/** @param {string} name */
function removedRow(name) {
  const restore = () =>
    call("titles/restore", { name })
      .then(showLibrary)
      .catch((error) => (part("trouble").textContent = sentenceFor(error)));
  return row(theirs(name), [], button("Restore", restore));
}
