// When the player's page loads its further parts: each on first use, or once the video can spare the link.

import { connectKeys } from "../controls/keys.js";
import { importPatiently } from "../engine/download.js";
import { linkIsSpare } from "../engine/link.js";
import { recall } from "../memory.js";
import { address, config, element, setText } from "../page.js";

/** @typedef {import("../engine/master.js").SubtitleRendition[]} Renditions */

const PARTS_SPARE_BUFFER_S = 4;
const PART_FAILED = "A part of the page could not be loaded. Reload the page to try again.";

/** What it gives is never settled if the part cannot be had. @template T @param {() => Promise<T>} load */
function whenUsed(load) {
  /** @type {Promise<T> | undefined} */
  let loading;
  return () => (loading ??= new Promise((resolve) => load().then(resolve, () => setText("warning", PART_FAILED))));
}

const lessonPart = whenUsed(async () => {
  /** @type {typeof import("./lesson.js")} */
  const { connectLesson } = await importPatiently("lesson.js");
  return connectLesson();
});

function ownScope() {
  const title = element("title", HTMLElement).textContent ?? "";
  return {
    label: "This video",
    titles: [{ url: new URL(".", address).href, title, course: config.course?.label ?? "" }],
  };
}

const savePart = whenUsed(async () => {
  /** @type {typeof import("../save/dialog.js")} */
  const part = await importPatiently("save.js");
  void part.followSaving(element("save-label", HTMLElement), ownScope());
  return part;
});

async function offerSaving() {
  const button = element("save", HTMLElement);
  button.ariaBusy = "true";
  const course = lessonPart().then(async ({ lessons }) => {
    const titles = await lessons;
    return titles.length > 1 ? { label: `The whole course: ${titles.length} videos`, titles } : undefined;
  });
  await (await savePart()).openSaveDialog(ownScope(), course);
}

/** @returns {(renditions: Renditions) => void} To be called with the title, and again when that is replaced. */
export function connectParts() {
  /** @type {Renditions} */
  let renditions = [];
  const transcriptPart = whenUsed(async () => {
    /** @type {typeof import("../find/transcript.js")} */
    const { connectTranscript } = await importPatiently("transcript.js");
    return connectTranscript();
  });
  const transcript = element("transcript", HTMLElement);
  const showTranscript = async () => Reflect.get(transcript, "open") && (await transcriptPart())(renditions);
  const saveButton = element("save", HTMLButtonElement);
  transcript.addEventListener("toggle", showTranscript);
  saveButton.addEventListener("click", offerSaving);
  for (const type of ["pointerenter", "focus"]) element("seek", HTMLElement).addEventListener(type, lessonPart);
  connectKeys({ n: async () => (await lessonPart()).step(1), p: async () => (await lessonPart()).step(-1) });
  if (address.hash === "#save" && !saveButton.hidden) void offerSaving();
  if (config.is_saved) void savePart();
  let isLoaded = false;
  void linkIsSpare(PARTS_SPARE_BUFFER_S).then(async () => {
    if (recall("saved")) void savePart();
    if (document.documentElement.classList.contains("embedded")) return;
    await lessonPart();
    isLoaded = true;
  });
  return (offered) => {
    renditions = offered;
    void showTranscript();
    if (isLoaded) void lessonPart().then(({ renew }) => renew());
  };
}
