// What stands under a title's video: its course, its chapters and slides, and the links in its description.

import { loadStyles, make, ours } from "../elements.js";
import { connectPassages } from "../find/steps.js";
import { element } from "../page.js";
import { followWatching, lessonUrl, loadLessons, showNeighbours } from "./neighbours.js";

export function connectLesson() {
  const tools = ours(make("div", { className: "actions" }, followWatching()));
  const lessons = loadLessons();
  const styled = loadStyles().then(() => element("lesson", HTMLElement).append(tools));
  void styled.then(() => lessons).then(showNeighbours);
  return { lessonUrl, lessons, ...connectPassages(tools, styled) };
}
