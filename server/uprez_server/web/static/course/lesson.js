// What stands under a title's video: its course, its chapters and slides, and the links in its description.

import { loadStyles, make, ours } from "../elements.js";
import { connectPassages } from "../find/steps.js";
import { element } from "../page.js";
import { followWatching, lessonUrl, loadLessons, showNeighbours } from "./neighbours.js";

export function connectLesson() {
  const tools = ours(make("div", { className: "actions" }, followWatching()));
  const lessons = loadLessons();
  const { loaded, ...passages } = connectPassages(tools, loadStyles());
  // Each part comes whole, and after those above it, so that no button moves from under a finger.
  void loaded.then(async () => {
    element("lesson", HTMLElement).append(tools);
    showNeighbours(await lessons);
  });
  return { lessonUrl, lessons, ...passages };
}
