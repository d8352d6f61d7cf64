// The owner's page: add videos, follow their queue, and manage titles and links.

import { field, part } from "./dom.js";
import { chosenIn, droppedIn } from "./dropped.js";
import { showLibrary } from "./library.js";
import { addFiles, followQueue, isSending } from "./queue.js";
import { connectSheet } from "./sheet.js";

const addToCourse = (/** @type {import("./dropped.js").Chosen[]} */ chosen) =>
  addFiles(chosen, { collection: field("collection").value.trim() });

for (const id of ["files", "folder"]) {
  part(`choose-${id}`).addEventListener("click", () => field(id).click());
  field(id).addEventListener("change", () => addToCourse(chosenIn(field(id))));
}
addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
});
addEventListener("dragleave", () => document.body.classList.remove("dragging"));
addEventListener("drop", (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  if (event.dataTransfer) void droppedIn(event.dataTransfer).then(addToCourse);
});
addEventListener("beforeunload", (event) => isSending() && event.preventDefault());

part("insecure").hidden = isSecureContext;
connectSheet();
void followQueue(showLibrary);
