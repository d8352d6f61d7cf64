// The page of saved titles. The service worker also sends here whoever cannot reach the page that they asked for.

import { isWatched } from "../course/watched.js";
import { make, ours, tell, theirs } from "../elements.js";
import { makeProgress, makeRemoveButton, totalOf } from "./progress.js";
import { megabytes } from "./qualities.js";
import { saveWaiting } from "./queue.js";
import { canSave, freeBytes, noticeEvictions, onRecordsChanged, records, siteTop } from "./store.js";

/** @typedef {import("./store.js").SaveRecord} SaveRecord */

const part = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @type {(() => void)[]} */
let updates = [];
let listed = "";

/** @param {SaveRecord} record */
function rowFor({ url, title, label, sizeBytes }) {
  const progress = makeProgress((record) => record.url === url);
  updates.push(progress.update);
  const facts = [label, `${megabytes(sizeBytes)} MB`, isWatched(url) && "Watched"];
  const details = ours(make("p", { className: "facts" }, ...facts.map((fact) => fact && make("span", {}, fact))));
  return make("li", {}, make("div", {}, make("a", { href: url }, theirs(title)), details), progress.part);
}

/** @param {SaveRecord[]} all */
function listCourses(all) {
  updates = [];
  const sections = [...new Set(all.map(({ course }) => course))].toSorted().map((course) => {
    const some = all.filter((record) => record.course === course);
    const heading = course ? make("h2", {}, theirs(course)) : ours(make("h2", {}, "Videos"));
    const head = make("div", { className: "head" }, heading, some.length > 1 && makeRemoveButton(() => some).button);
    return make("section", {}, head, make("ul", {}, ...some.map(rowFor)));
  });
  part("saved").replaceChildren(...sections);
}

async function showRecords() {
  const all = records();
  const shape = JSON.stringify(all.map(({ url, label, sizeBytes }) => [url, label, sizeBytes]));
  if (shape !== listed) listCourses(all);
  listed = shape;
  for (const update of updates) update();
  const [used, roomBytes] = [megabytes(totalOf(all, "doneBytes")), await freeBytes()];
  const space = roomBytes < Infinity ? `They take ${used} MB. There is room for ${megabytes(roomBytes)} MB more.` : "";
  tell(
    part("space"),
    records().length ? space : "Nothing is saved on this device. Open a video, and choose Save for later.",
  );
}

function explainDetour() {
  const asked = new URLSearchParams(location.search);
  const url = asked.get("gone") ?? asked.get("unreached");
  if (!url?.startsWith(siteTop)) return;
  const why = asked.has("gone")
    ? "That address no longer opens. What you saved is still here."
    : "That page cannot be reached now. What you saved is here.";
  part("detour").append(make("span", {}, why), " ", make("a", { href: `${url}?fresh` }, "Try again"));
}

async function showSavedPage() {
  explainDetour();
  if (canSave()) await noticeEvictions();
  onRecordsChanged(showRecords);
  await showRecords();
  if (canSave()) await saveWaiting();
}

void showSavedPage();
