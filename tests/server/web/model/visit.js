// Open the page's real scripts in the model, and run one scenario: `node visit.js SCRIPTS NAME [SEED]`.

import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { after, chance, nowS, run } from "./clock.js";
import { byId, install } from "./dom.js";
import { MediaSource, video } from "./media.js";
import { Origin } from "./origin.js";
import * as parts from "./parts.js";
import * as shows from "./shows.js";
import * as titles from "./titles.js";

const [scripts, name, seed = 0] = process.argv.slice(2);
console.warn = () => {};

const page = {
  random: chance(Number(seed)),
  load: (file) => import(pathToFileURL(`${scripts}/${file}`)),
  notice: () => byId("notice").textContent,
  has: (state) => byId("stage").classList.contains(state),

  /** The scripts are read before time starts, so that a run does not depend on the disk. */
  async open(title, { url = "http://host/title/", type = "navigate", stored = {}, saveData, ...link } = {}) {
    const origin = Object.assign(new Origin(title), link);
    install({ video, MediaSource, nowS, url, page: JSON.stringify(title.config), visit: { type }, stored, saveData });
    globalThis.fetch = origin.fetch;
    for (const file of ["start.js", "rest.js", "engine/adapt.js", "show.js"]) await page.load(file);
    return origin;
  },

  async until(isTrue, mostS) {
    for (const untilS = nowS() + mostS; !isTrue(); await after(0.1)) {
      assert(nowS() < untilS, `not in ${mostS} s: ${isTrue}; at ${video.currentTime} s, "${page.notice()}"`);
    }
  },

  /** Waits until it has played on for half a second from where it is. */
  async plays(mostS) {
    let [fromS, playedS] = [video.currentTime, 0];
    const moves = () => {
      const stepS = video.currentTime - fromS;
      fromS = video.currentTime;
      return (playedS += stepS > 0 && stepS < 0.3 ? stepS : 0) > 0.5;
    };
    await page.until(moves, mostS);
  },
};

const scenarios = { ...parts, ...titles, ...shows };
await scenarios[name](page, (work) => run(work()));
