// Scenarios with live shows.

import assert from "node:assert/strict";
import { after } from "./clock.js";
import { byId, press } from "./dom.js";
import { video } from "./media.js";
import { Show } from "./origin.js";

const facts = () => byId("facts").textContent;

async function delaysS(show, seconds) {
  const seen = [];
  for (; seen.length < 10 * seconds; await after(0.1)) seen.push(show.delayS(video.currentTime));
  return seen.sort((first, second) => first - second);
}

/** It joins anywhere in a segment, on a link that just carries a rung, and the browser or the link then hesitates. */
export async function low_latency_stays_within_three_seconds(page, run) {
  const { random } = page;
  const show = new Show().begin(12 + 4 * random());
  video.seekS = 0.6 * random();
  const origin = await page.open(show, { bps: 300_000, outage: "" });
  await run(async () => {
    await after(0.3);
    origin.outage = "silent";
    await after(2.5 * random());
    origin.outage = "";
    await page.plays(20);
    const first = await delaysS(show, 40);
    origin.outage = "silent";
    await after(1 + 3 * random());
    origin.outage = "";
    await after(8); // to fetch what it has missed
    const later = await delaysS(show, 20);
    console.log(first[200], first[380], later.at(-1));
    assert(first[200] < 2.3 && first[380] < 3 && later.at(-1) < 3);
  });
}

export async function slow_decoder_is_not_made_to_jump_for_ever(page, run) {
  video.seekS = 1.5;
  await page.open(new Show().begin(30));
  let seeks = 0;
  video.addEventListener("seeking", () => seeks++);
  await run(() => after(120));
  assert(seeks <= 4, `${seeks} seeks`);
}

export async function page_waits_for_the_show_says_when_it_ends_and_joins_the_next(page, run) {
  const origin = await page.open(new Show());
  await run(async () => {
    await after(30);
    assert.match(page.notice(), /has not started/);
    assert(!origin.requests.some((path) => path.includes(".m")));
    for (const [id, aspect] of [
      ["b", 1],
      ["c", 2],
    ]) {
      const show = (origin.title = new Show({ id, aspect }).begin());
      await page.until(() => video.shown?.title === id, 5);
      await page.plays(5);
      await after(20);
      assert.deepEqual([page.notice(), facts(), page.has("live")], ["", "Live", true]);
      assert.equal(byId("stage").style["--aspect"], String(aspect));
      assert(show.delayS(video.currentTime) < 3);
      show.stop("ended");
      await after(5);
      assert.deepEqual([page.notice(), facts(), page.has("live")], ["The show has ended.", "Ended", false]);
      origin.title = new Show();
      await page.until(() => /The next will play here/.test(page.notice()), 5);
    }
  });
}

export async function killed_show_is_said_to_have_stopped_until_it_comes_back(page, run) {
  const show = new Show().begin(20);
  await page.open(show);
  await run(async () => {
    await after(10);
    show.stop("stopped");
    await page.until(() => /has stopped/.test(page.notice()), 16);
    assert.deepEqual([facts(), page.has("live")], ["Stopped", false]);
    show.state = "waiting"; // it has been started again, and its publisher has yet to connect
    await after(10);
    assert.deepEqual([facts(), /has stopped/.test(page.notice())], ["Stopped", true]);
    show.resume();
    await page.plays(10);
    await after(3);
    assert.deepEqual([page.notice(), facts(), page.has("live")], ["", "Live", true]);
  });
}

export async function viewers_own_link_is_not_taken_for_the_shows_stop(page, run) {
  const show = new Show().begin(20);
  const origin = await page.open(show);
  const watch = async (seconds) => {
    for (; seconds > 0; seconds--, await after(1)) assert.doesNotMatch(page.notice() + facts(), /stopped|ended/i);
  };
  await run(async () => {
    for (const outage of ["refused", "silent"]) {
      await watch(10);
      origin.outage = outage;
      await watch(90);
      assert.match(page.notice(), /cannot be reached/);
      origin.outage = "";
      await watch(10);
      assert(!page.notice() && show.delayS(video.currentTime) < 3);
    }
    origin.refuse = () => [404, "revoked"];
    await page.until(() => /link was revoked/.test(page.notice()), 3);
    await watch(40);
  });
}

export async function blocked_autoplay_leaves_a_button_that_starts_at_the_edge(page, run) {
  const show = new Show().begin(20);
  video.mayPlay = false;
  const origin = await page.open(show);
  await run(async () => {
    await after(100);
    assert.deepEqual([page.has("paused"), page.has("started"), page.notice()], [true, false, ""]);
    assert(origin.bytes < 1_500_000, "it went on fetching the show");
    video.mayPlay = true;
    byId("start").click();
    await after(4);
    assert(show.delayS(video.currentTime) < 3);
  });
}

export async function left_arrow_goes_back_after_a_long_pause(page, run) {
  await page.open(new Show().begin(20));
  await run(async () => {
    await after(15);
    video.pause();
    const timeS = video.currentTime;
    await after(150);
    press("ArrowLeft");
    await after(1);
    assert.equal(video.currentTime, timeS - 5);
    for (const key of ["PageDown", "ArrowLeft", " "]) press(key);
    await page.plays(2);
    assert(video.currentTime < timeS - 5);
    await page.until(() => /no longer kept/.test(byId("toast").textContent), 60);
    await page.plays(5);
    await after(20);
    await page.plays(1);
  });
}

export async function link_to_a_time_of_a_show_stays_there(page, run) {
  await page.open(new Show().begin(100), { url: "http://host/title/#t=70" });
  await run(() => after(10));
  assert(video.currentTime > 78 && video.currentTime < 80 && byId("live").attributes["aria-pressed"] === "false");
}

export async function link_to_a_time_that_has_left_the_window_says_so(page, run) {
  await page.open(new Show().begin(100), { url: "http://host/title/#t=5" });
  await run(async () => {
    await page.plays(2);
    assert.match(byId("toast").textContent, /no longer kept/);
    assert(video.currentTime < 42);
  });
}

export async function pushed_show_says_what_its_uplink_did_for_as_long_as_that_is_true(page, run) {
  const show = Object.assign(new Show().begin(20), { uplink: { state: "steady" } });
  await page.open(show);
  await run(async () => {
    for (const [state, sentence] of [
      ["resumed", /where it stopped, 12 s behind/],
      ["skipped", /jumped 12 s/],
      ["toString", /^$/],
    ]) {
      await after(10);
      show.uplink = { state, seconds: 12.4 };
      await page.until(() => sentence.test(page.notice()), 3);
    }
  });
}
