// The dialog for one title or collection: its privacy, links and texts.

import { call, ownerAddress, sentenceFor } from "./api.js";
import { button, byId, factList, field, part, row, usageFacts } from "./dom.js";
import { chosenIn } from "./dropped.js";
import { factsOf, labelOf, library, libraryEvents, showLibrary } from "./library.js";
import { addFiles } from "./queue.js";

const QUIET_MODULES = 4;
const MODULE_PIXELS = 12;

const sheet = byId("sheet", HTMLDialogElement);
const description = byId("description", HTMLTextAreaElement);
const qr = byId("qr", HTMLCanvasElement);
const serverAddress = new URL("../../", ownerAddress).href;
let openName = "";
/** Of the link whose address is shown. */
let madeId = "";

const openEntry = () => [...library.titles, ...library.collections].find(({ name }) => name === openName);
const openPath = () => `${openName.split("/").map(encodeURIComponent).join("/")}/`;

/** @param {() => Promise<string | void>} work It may return what to say. */
async function change(work) {
  const status = part("sheet-status");
  status.textContent = "";
  try {
    const said = await work();
    await showLibrary();
    status.textContent = said ?? "";
  } catch (error) {
    status.textContent = sentenceFor(error);
  }
  if (status.textContent) status.scrollIntoView({ block: "nearest" });
}

/** @param {string} action @param {object} [fields] */
const act = (action, fields) => call(`titles/${action}`, { name: openName, ...fields });

function showSheet() {
  const entry = openEntry();
  if (!entry) return sheet.close();
  part("sheet-name").textContent = labelOf(entry);
  part("sheet-facts").replaceChildren(...factList(factsOf(entry)));
  byId("watch", HTMLAnchorElement).href = `library/${openPath()}`;
  part("privacy").textContent = entry.private ? "Make public" : "Make private";
  part("show-address").hidden = entry.private;
  part("add-subtitles").hidden = part("replace").hidden = entry.length === undefined;
  const links = library.links.filter(({ name }) => name === openName);
  part("links").replaceChildren(...links.map(linkRow));
  if (madeId ? !links.some(({ id }) => id === madeId) : entry.private) part("made").hidden = true;
}

/** @param {import("./library.js").ShareLink} link */
function linkRow(link) {
  const date = (/** @type {number} */ timeS) =>
    new Date(1000 * timeS).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
  const ending = link.expired ? "Expired" : link.expires_s ? `Expires ${date(link.expires_s)}` : "Never expires";
  const revoke = () => change(() => act("revoke", { id: link.id }).then(() => "The link no longer opens anything."));
  return row(`Made ${date(link.created_s)}`, [ending, ...usageFacts(link)], button("Revoke", revoke));
}

/** @param {string} text @param {string} linkId */
async function showAddress(text, linkId) {
  madeId = linkId;
  field("address").value = text;
  part("once").hidden = !linkId;
  part("made").hidden = false;
  qr.width = 0;
  /** @type {{rows: string[]}} */
  const { rows } = await act("qr", { text });
  qr.width = qr.height = (rows.length + 2 * QUIET_MODULES) * MODULE_PIXELS;
  const context = qr.getContext("2d");
  if (!context) return;
  context.fillStyle = "white";
  context.fillRect(0, 0, qr.width, qr.height);
  context.fillStyle = "black";
  context.scale(MODULE_PIXELS, MODULE_PIXELS);
  for (const [y, modules] of rows.entries())
    for (const { index } of modules.matchAll(/1/g)) context.fillRect(QUIET_MODULES + index, QUIET_MODULES + y, 1, 1);
  part("copy").scrollIntoView({ block: "nearest" });
}

async function saveDetails() {
  await act("describe", { title: field("label").value, description: description.value });
  if (field("name").value.trim() !== openName) {
    ({ name: openName } = await act("rename", { to: field("name").value.trim() }));
    field("name").value = openName;
  }
  return "Saved.";
}

/** The clipboard's own interface is missing on plain HTTP. */
async function copyAddress() {
  field("address").select();
  const isCopied = await navigator.clipboard?.writeText(field("address").value).then(
    () => true,
    () => false,
  );
  if (isCopied || document.execCommand("copy")) part("copy").textContent = "Copied";
}

export function connectSheet() {
  libraryEvents.addEventListener("change", () => sheet.open && showSheet());
  libraryEvents.addEventListener("open", (event) => {
    openName = /** @type {CustomEvent<string>} */ (event).detail;
    field("name").value = openName;
    field("label").value = openEntry()?.title ?? "";
    description.value = openEntry()?.description ?? "";
    part("sheet-status").textContent = "";
    part("made").hidden = true;
    sheet.showModal();
    showSheet();
  });
  const clicks = {
    close: () => sheet.close(),
    privacy: () => change(() => act("set-private", { private: !openEntry()?.private }).then(() => {})),
    "show-address": () => change(() => showAddress(serverAddress + openPath(), "")),
    share: () =>
      change(async () => {
        const { id, path } = await act("share", {
          lifetime_s: Number(byId("lifetime", HTMLSelectElement).value) || null,
        });
        part("copy").textContent = "Copy";
        await showAddress(serverAddress + path.slice(1), id);
      }),
    copy: copyAddress,
    "save-qr": () => Object.assign(document.createElement("a"), { href: qr.toDataURL(), download: "qr.png" }).click(),
    "add-subtitles": () => field("subtitle-files").click(),
    replace: () => field("replacement").click(),
    remove: () => change(() => act("remove").then(() => {})),
  };
  for (const [id, action] of Object.entries(clicks)) part(id).addEventListener("click", action);
  part("details").addEventListener("submit", (event) => {
    event.preventDefault();
    void change(saveDetails);
  });
  for (const [kind, input] of Object.entries({ subtitles: field("subtitle-files"), video: field("replacement") })) {
    input.addEventListener("change", () => {
      void addFiles(chosenIn(input), { title: openName, kind });
      sheet.close();
      part("queue").scrollIntoView({ block: "center" });
    });
  }
}
