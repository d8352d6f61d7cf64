// The keys of the desktop player.

import { element } from "../page.js";
import { showControls } from "./pointer.js";

const REPEATING = new Set(["ArrowLeft", "ArrowRight", "ArrowUp", "ArrowDown", "PageUp", "PageDown", ",", "."]);

/** On a Russian or Greek layout, a key goes by its place. @param {KeyboardEvent} event */
function nameOf({ key, code }) {
  if (/^[ -~]$/.test(key)) return key.toLowerCase();
  return /^Key([A-Z])$/.exec(code)?.[1].toLowerCase() ?? { Comma: ",", Period: "." }[code] ?? key;
}

/** Whether the control that has the focus needs this key itself. @param {KeyboardEvent} event */
function isTaken({ target, key }) {
  if (target === element("link-field", HTMLElement)) return true;
  if (target instanceof HTMLSelectElement) return key === " " || REPEATING.has(key);
  if (target === element("volume", HTMLElement)) return key.startsWith("Arrow");
  if (key !== " " || !(target instanceof HTMLElement)) return false;
  return target.matches("button, summary, [type=checkbox]");
}

/** @param {Record<string, () => unknown>} actions By the key's name, with letters in lower case. */
export function connectKeys(actions) {
  const help = element("help", HTMLDialogElement);
  document.addEventListener("keydown", (event) => {
    const key = nameOf(event);
    const isModified = event.ctrlKey || event.metaKey || event.altKey;
    if (!Object.hasOwn(actions, key) || isModified || event.defaultPrevented || help.open || isTaken(event)) return;
    event.preventDefault();
    if (!event.repeat || REPEATING.has(key)) actions[key]();
    showControls();
  });
}
