// "Save for later": its button, and the dialog behind that. A title's page and the catalogue both have them.

import { loadStyles, make, ours, tell, theirs } from "../elements.js";
import { loadOffers, makeDownloads, makeSaveForm, radio } from "./choices.js";
import { noticeNewEdition } from "./edition.js";
import { makeProgress, totalOf } from "./progress.js";
import { saveWaiting } from "./queue.js";
import { canSave, isOnDevice, noticeEvictions, onRecordsChanged, records, savedPageUrl } from "./store.js";

/**
 * @typedef {import("./choices.js").Wanted} Wanted
 *
 * @typedef {object} Scope What may be saved together.
 * @property {string} label
 * @property {Wanted[]} titles
 */

const CANNOT_SAVE = "This browser can save a video only from an address that starts with https.";
const UNREACHED = "The server cannot be reached. Trying again…";

/** @param {Scope} scope @returns {(record: {url: string}) => boolean} */
function isIn({ titles }) {
  const urls = new Set(titles.map(({ url }) => url));
  return ({ url }) => urls.has(url);
}

/** Keeps the button's words true, and goes on with what an earlier visit left unfinished. @param {HTMLElement} label @param {Scope} scope */
export async function followSaving(label, scope) {
  if (!canSave()) return;
  const own = () => records().filter(isIn(scope));
  function update() {
    const some = own();
    const percent = Math.floor((100 * totalOf(some, "doneBytes")) / totalOf(some, "sizeBytes"));
    const isSaved = some.length === scope.titles.length && some.every(isOnDevice);
    const saved = some.some(({ state }) => state === "outdated") ? "Saved, in an older version" : "Saved";
    const isStopped = some.some(({ state }) => ["full", "refused", "evicted"].includes(state));
    const rest = isStopped ? "Not saved" : some.length && isSaved ? saved : "Save for later";
    tell(label, some.some(({ state }) => state === "waiting") ? `Saving, ${percent}%` : rest);
  }
  await noticeEvictions(own());
  update();
  onRecordsChanged(update);
  void saveWaiting();
  if (scope.titles.length === 1) void noticeNewEdition(scope.titles[0].url);
}

/**
 * @param {Scope} scope @param {HTMLElement} body @param {AbortSignal} signal
 * @param {Promise<unknown>} [scoped] The choice of scope stands above the form, and would push it down if it came later.
 */
async function fillDialog(scope, body, signal, scoped) {
  const progress = makeProgress(isIn(scope));
  const status = make("p", { className: "facts", role: "status" });
  const onLink = (/** @type {boolean} */ isDown) => tell(status, isDown ? UNREACHED : "Working out the size…");
  onRecordsChanged(progress.update, signal);
  body.replaceChildren(progress.part, status);
  onLink(false);
  const offered = await loadOffers(scope.titles, { signal, onLink });
  await scoped;
  const playable = offered.filter(({ offer }) => offer.playable.length);
  const form = canSave() && playable.length > 0 && (await makeSaveForm(playable));
  signal.throwIfAborted();
  const leftOut = scope.titles.length - playable.length;
  const lack = playable.length
    ? `Left out, since they cannot be saved: ${leftOut}`
    : "The server has nothing here that can be saved.";
  tell(status, !canSave() ? CANNOT_SAVE : leftOut ? lack : "");
  if (form) {
    const hideWhileSaving = () => {
      const hadFocus = form.contains(document.activeElement);
      form.hidden = records().some((record) => isIn(scope)(record) && record.state === "waiting");
      if (form.hidden && hadFocus) progress.part.querySelector("button")?.focus();
    };
    hideWhileSaving();
    onRecordsChanged(hideWhileSaving, signal);
    body.append(form);
  }
  if (scope.titles.length === 1 && offered.length) {
    const downloads = await makeDownloads(offered[0], signal);
    if (!signal.aborted) body.append(downloads);
  } else if (!canSave()) {
    const links = offered.map(({ url, title }) => make("li", {}, make("a", { href: `${url}#save` }, theirs(title))));
    body.append(make("h3", {}, "Download an MP4, for other players"), make("ul", {}, ...links));
  }
}

/** @param {Scope} first @param {Promise<Scope | undefined>} [wider] The course, beside one of its lessons. */
export async function openSaveDialog(first, wider) {
  await loadStyles();
  document.getElementById("save")?.removeAttribute("aria-busy");
  if (document.getElementById("save-dialog")) return;
  const [scopes, body] = [make("fieldset", { hidden: true, ariaLabel: "What to save" }), make("div", {})];
  let controller = new AbortController();
  function show(/** @type {Scope} */ scope) {
    controller.abort();
    const { signal } = (controller = new AbortController());
    fillDialog(scope, body, signal, scoped).catch((error) => signal.aborted || Promise.reject(error));
  }
  const close = make("button", { type: "button", onclick: () => dialog.close() }, "Close");
  const foot = make(
    "div",
    { className: "foot" },
    canSave() && make("a", { href: savedPageUrl }, "All saved videos"),
    close,
  );
  const heading = make("h2", { id: "save-heading", tabIndex: -1, autofocus: true }, "Save for later");
  const dialog = ours(make("dialog", { id: "save-dialog", closedBy: "any" }, heading, scopes, body, foot));
  dialog.setAttribute("aria-labelledby", heading.id);
  dialog.addEventListener("keydown", (event) => event.stopPropagation()); // or the player would take its keys
  dialog.addEventListener("close", () => [controller.abort(), dialog.remove()]);
  document.body.append(dialog);
  dialog.showModal();
  const scoped = wider?.then((second) => {
    if (!second) return;
    scopes.append(...[first, second].map((scope) => radio("scope", scope === first, () => show(scope), scope.label)));
    scopes.hidden = false;
  });
  show(first);
}
