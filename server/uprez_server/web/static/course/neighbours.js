// A title's course, from its catalogue's index: the lessons before and after it, and whether it has been watched.

import { folderOf, make, ours, plainUrl, tell, theirs } from "../elements.js";
import { patiently, request } from "../engine/download.js";
import { config, element, video } from "../page.js";
import { records } from "../save/store.js";
import { ALL_WATCHED, changeWatched, isWatched, playedStretches } from "./watched.js";

/** @typedef {{url: string, title: string, course: string}} Lesson */

/** A list that costs more is of a whole library, and not of a course. */
const MAX_COURSE_BYTES = 50_000;
export const lessonUrl = plainUrl(".");

/** @param {NonNullable<typeof config.course>} course @returns {Promise<Lesson[]>} */
async function fetchLessons({ root, label, is_flat }) {
  const response = await request(`${root}index.json`);
  if (Number(response.headers.get("Content-Length")) > MAX_COURSE_BYTES) {
    void response.body?.cancel();
    return [];
  }
  /** @type {import("../find/search.js").Row[]} */
  const rows = await response.json();
  return rows
    .filter(([path]) => !is_flat || !path.includes("/"))
    .map(([path, title]) => ({ url: plainUrl(root + folderOf(path)), title, course: label }));
}

/** Beside a saved title, the saved lessons stand for a course that cannot be reached. @returns {Promise<Lesson[]>} */
export async function loadLessons() {
  const { course } = config;
  if (!course) return [];
  if (!config.is_saved) return patiently(() => fetchLessons(course)).catch(() => []);
  const order = new Intl.Collator("en", { numeric: true });
  return fetchLessons(course).catch(() =>
    records()
      .filter((record) => record.url.startsWith(plainUrl(course.root)) && record.course === course.label)
      .toSorted((first, second) => order.compare(decodeURI(first.url), decodeURI(second.url))),
  );
}

/** @param {Lesson | undefined} lesson @param {string} rel @param {string} words */
function linkTo(lesson, rel, words) {
  return lesson && make("a", { href: lesson.url, rel }, make("small", {}, words), " ", theirs(lesson.title));
}

/** @param {Lesson[]} lessons */
export function showNeighbours(lessons) {
  const at = lessons.findIndex(({ url }) => decodeURIComponent(url) === decodeURIComponent(lessonUrl));
  if (at < 0 || lessons.length < 2) return;
  const links = [linkTo(lessons[at - 1], "prev", "Previous lesson"), linkTo(lessons[at + 1], "next", "Next lesson")];
  element("lesson", HTMLElement).append(ours(make("nav", { className: "neighbours", ariaLabel: "Lessons" }, ...links)));
}

/** @returns {HTMLElement} A button that tells whether the title has been watched, and changes that. */
export function followWatching() {
  const button = make("button", {});
  let counted = 0;
  function update() {
    button.classList.toggle("watched", isWatched(lessonUrl));
    tell(button, isWatched(lessonUrl) ? "Watched" : "Mark as watched");
  }
  function count() {
    const fresh = playedStretches(video.played, config.duration_s) & ~counted;
    if (!fresh || config.show) return;
    counted |= fresh;
    changeWatched(lessonUrl, (bits) => bits | fresh);
    update();
  }
  button.addEventListener("click", () => {
    changeWatched(lessonUrl, () => (isWatched(lessonUrl) ? 0 : ALL_WATCHED));
    update();
  });
  video.addEventListener("timeupdate", count);
  count();
  update();
  return button;
}
