// Small parts from which the owner's page is built. Users' text only ever becomes text nodes.

import { make } from "../elements.js";

/** @template {Element} T @param {string} id @param {new () => T} type @returns {T} */
export function byId(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`the page has no ${type.name} #${id}`);
  return found;
}

export const part = (/** @type {string} */ id) => byId(id, HTMLElement);
export const field = (/** @type {string} */ id) => byId(id, HTMLInputElement);

/** @param {string} label @param {() => unknown} action */
export function button(label, action) {
  const made = make("button", {}, label);
  made.addEventListener("click", action);
  return made;
}

/** @param {(string | Node)[]} facts */
export function factList(facts) {
  return facts.filter(Boolean).map((fact) => (fact instanceof Node ? fact : make("span", {}, fact)));
}

/** @param {Node | string} heading @param {(string | Node)[]} facts @param {Node[]} buttons */
export function row(heading, facts, ...buttons) {
  return make("li", {}, make("div", {}, heading, make("p", { className: "facts" }, ...factList(facts))), ...buttons);
}

/** @param {number} bytes */
export function sizeText(bytes) {
  if (bytes < 1e6) return `${Math.round(bytes / 1e3)} kB`;
  return bytes < 1e9 ? `${(bytes / 1e6).toFixed(1)} MB` : `${(bytes / 1e9).toFixed(1)} GB`;
}

/** @param {{plays: number, bytes: number}} usage */
export function usageFacts({ plays, bytes }) {
  return [plays === 1 ? "Played once" : `Played ${plays} times`, `Sent ${sizeText(bytes)}`];
}

/** @param {number} ms @returns {Promise<void>} */
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
