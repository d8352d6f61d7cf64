// Scenarios with titles on demand. Each opens the page, and then lets time pass inside `run`.

import assert from "node:assert/strict";
import { after } from "./clock.js";
import { byId, press } from "./dom.js";
import { video } from "./media.js";
import { Title } from "./origin.js";

const lesson = (settings) => new Title({ isLesson: true, lengthsS: [60, 4, 37, 10], ...settings });
const near = (timeS, wantedS, slackS) => assert(Math.abs(timeS - wantedS) <= slackS, `${timeS} s, not ${wantedS} s`);
const send = (id, values) => Object.assign(byId(id), values).dispatchEvent(new Event("change"));
const seek = (timeS) => send("seek", { valueAsNumber: timeS });

/** After any burst of seeks, switches and faults, it plays on from where it was sent, and keeps its length. */
export async function random_walk(page, run) {
  const { random } = page;
  const pick = (items) => items[Math.floor(random() * items.length)];
  const title = random() < 0.5 ? lesson({ durationS: 3601 }) : new Title({ durationS: 3601 });
  const origin = await page.open(title);
  let wantedS = 0;
  const go = (timeS) => seek((wantedS = Math.max(0, Math.min(timeS, title.durationS))));
  const steps = [
    () => go(random() * title.durationS),
    () => go(title.durationS - pick([0, 0.3, 5, 70])),
    () => go(wantedS + pick([-130, -5, 5, 60])),
    () => send("quality-menu", { selectedIndex: pick([0, 1, 2, 3, 4, title.isLesson ? 5 : 0]) }),
    () => (origin.outage = pick(["refused", "silent"])),
    () => (origin.bps = pick([title.isLesson ? 25_000 : 100_000, 300_000, 3_000_000])),
    () => video.pause(),
  ];
  await run(async () => {
    for (let burst = 0; burst < 25; burst++) {
      let elapsedS = 0;
      for (let count = pick([1, 2, 4]); count > 0; count--) {
        (count === 4 && video.readyState > 2 ? pick([() => video.close(), () => video.breakDown()]) : pick(steps))();
        const waitS = pick([0, 0.004, 0.1, 1, origin.bps < 100_000 ? 60 : 6]);
        await after(waitS);
        elapsedS += waitS;
      }
      Object.assign(origin, { outage: "", bps: Math.max(origin.bps, 100_000) });
      await page.until(() => video.readyState > 2 && !video.seeking && video.currentTime > wantedS - 0.3, 120);
      near(video.currentTime, wantedS + elapsedS / 2, elapsedS / 2 + 0.6);
      if (video.currentTime < title.durationS - 6) {
        void video.play();
        await page.plays(120);
        await after(2);
      } else {
        if (!video.ended) void video.play();
        await page.until(() => video.ended, 120);
      }
      near(video.duration, title.durationS, 0.3);
      assert(!page.notice() || (page.has("no-picture") && /too slow/.test(page.notice())), page.notice());
      wantedS = video.currentTime;
    }
  });
}

export async function seek_to_an_end_that_has_not_come(page, run) {
  await page.open(lesson(), { bps: 100_000 });
  await run(async () => {
    await page.plays(30);
    seek(600.2);
    await page.until(() => video.ended, 60);
    assert.deepEqual([video.currentTime, video.duration], [600.2, 600.2]);
  });
}

export async function closed_source_goes_on_from_its_place(page, run) {
  await page.open(lesson(), { url: "http://host/title/#t=100" });
  await run(async () => {
    for (let time = 0; time < 12; time++) {
      await page.plays(10);
      await after(3);
      const timeS = video.currentTime;
      video.close();
      await page.plays(10);
      near(video.currentTime, timeS + 0.5, 0.5);
    }
  });
}

export async function decode_errors_that_are_far_apart_lose_nothing(page, run) {
  await page.open(lesson());
  await run(async () => {
    for (let time = 0; time < 10; time++) {
      await page.plays(10);
      await after(3);
      video.breakDown();
    }
    await page.plays(10);
    near(video.currentTime, 36, 3);
  });
}

export async function append_that_fails_once_loses_nothing(page, run) {
  let failures = 0;
  video.rejects = ({ startS }) => startS > 30 && !failures++;
  await page.open(new Title({ durationS: 40 }));
  await run(() => page.until(() => video.ended, 45));
  assert(failures);
  assert.equal(byId("toast").textContent, "");
  near(video.played.start(0), 0, 30);
  assert.equal(video.played.length, 1);
}

async function skipsOneSegment(page, run, fault) {
  video[fault] = ({ startS }) => startS > 20 && startS < 24;
  await page.open(new Title({}));
  await run(async () => {
    await page.until(() => byId("toast").textContent === "A damaged part was skipped", 40);
    await page.plays(5);
    near(video.currentTime, 24.7, 0.3);
  });
}

export const segment_that_is_always_rejected_is_skipped = (page, run) => skipsOneSegment(page, run, "rejects");
export const segment_that_never_decodes_is_skipped = (page, run) => skipsOneSegment(page, run, "cannotDecode");

export async function title_that_never_decodes_gets_a_sentence(page, run) {
  video.cannotDecode = () => true;
  await page.open(new Title({}));
  await run(() => page.until(() => /could not decode the video/.test(page.notice()), 20));
}

export async function browser_with_little_room_plays_through(page, run) {
  video.roomS = 40;
  await page.open(new Title({ durationS: 100 }));
  await run(() => page.until(() => video.ended, 104));
}

export async function linked_time_keeps_the_start_button_and_fetches_nothing_before_it(page, run) {
  video.mayPlay = false;
  const origin = await page.open(new Title({}), { url: "http://name:secret@host/title/#t=90" });
  await run(() => after(10));
  assert.deepEqual([video.currentTime, page.has("paused"), page.has("started")], [90, true, false]);
  assert.match(
    origin.requests.find((path) => path.endsWith(".m4s")),
    /\/22-/,
  );
}

export async function seek_before_the_first_frame_counts(page, run) {
  await page.open(lesson(), { bps: 50_000 });
  await run(async () => {
    await after(1);
    assert.equal(video.readyState, 0);
    for (const key of ["PageUp", "PageUp", "ArrowLeft"]) press(key);
    assert.match(byId("time").textContent, /^1:55/);
    await page.plays(90);
    near(video.currentTime, 115.5, 0.3);
  });
}

export async function outage_is_mentioned_only_while_it_holds_the_video_up(page, run) {
  const origin = await page.open(new Title({}), { outage: "refused" });
  await run(async () => {
    await page.until(() => /cannot be reached/.test(page.notice()), 10);
    origin.outage = "";
    await page.plays(10);
    await after(20);
    origin.outage = "silent";
    await after(40);
    assert.equal(page.notice(), "");
    await page.until(() => /cannot be reached/.test(page.notice()), 30);
    press("PageDown");
    await page.until(() => !page.notice(), 1);
  });
}

export async function revoked_link_is_mentioned_while_the_buffer_still_plays(page, run) {
  const origin = await page.open(new Title({ durationS: 55 }), { url: "http://host/_uprez/s/secret/title/" });
  await run(async () => {
    await after(12);
    origin.refuse = () => [404, "revoked"];
    await page.until(() => /link was revoked/.test(page.notice()), 11);
    await page.plays(1);
    origin.refuse = () => undefined;
    await page.until(() => !page.notice(), 11);
  });
}

export async function replacement_of_another_shape_and_length_plays_on(page, run) {
  const origin = await page.open(new Title({}));
  await run(async () => {
    await after(20);
    origin.title = lesson({ id: "b", aspect: 0.75, durationS: 200 });
    await page.until(() => video.shown?.title === "b", 10);
    await page.plays(10);
    near(video.currentTime, 24, 5);
    near(video.duration, 200, 0.3);
    assert.equal(byId("stage").style["--aspect"], "0.75");
  });
}

export async function unmuting_at_volume_zero_makes_a_sound(page) {
  await page.open(new Title({}));
  for (const muted of [false, true]) {
    Object.assign(video, { volume: 0, muted });
    byId("mute").click();
    assert.deepEqual([video.volume, video.muted], [0.5, false]);
  }
}

const prices = () => byId("prices").children.map(({ textContent }) => textContent);
const pressed = () =>
  byId("prices").children.find(({ attributes }) => attributes["aria-pressed"] === "true").textContent;
const choose = (label) => byId("prices").children[prices().findIndex((each) => each.startsWith(label))].click();
const fetchedRungs = ({ requests }) =>
  [...new Set(requests.flatMap((path) => /^(.*)\/\d.*m4s/.exec(path)?.[1] ?? []))].sort();

async function settlesOn(page, run, rung, title, settings) {
  await page.open(new Title(title), settings);
  await run(() => after(150));
  assert.equal(video.shown.rung, rung);
}

export const climbs_for_a_gain_that_can_be_seen = (page, run) => settlesOn(page, run, "216p", { vmaf: [60, 75, 85] });
export const stays_below_a_gain_that_cannot = (page, run) => settlesOn(page, run, "180p", { vmaf: [60, 84, 85] });
export const heeds_save_data = (page, run) => settlesOn(page, run, "180p", { vmaf: [60, 75, 85] }, { saveData: true });

export async function small_player_takes_a_lower_rung(page, run) {
  video.shownSize = { width: 320, height: 180 };
  await settlesOn(page, run, "180p", { vmaf: [60, 75, 85] });
}

export async function prices_are_shown_before_play_and_a_paused_page_fetches_little(page, run) {
  video.mayPlay = false;
  const [stored, title] = [{}, new Title({ isLesson: true })];
  const origin = await page.open(title, { stored });
  await run(async () => {
    await after(600);
    assert.deepEqual(prices(), [
      "Automatic",
      "Data saver",
      "144p, 3.1 MB",
      "180p, 5.4 MB",
      "216p, 9.9 MB",
      "Sound only, 0.90 MB",
    ]);
    assert(video.buffered.end(0) < 25 && origin.bytes < 500_000);
    choose("180p");
    assert.deepEqual(JSON.parse(stored["uprez.quality"]), { side: 180, bps: 72_000 });
  });
}

export async function remembered_quality_and_speed_hold_from_the_first_segment(page, run) {
  const stored = { "uprez.quality": '{"side":200,"bps":50000}', "uprez.speed": "1.5" };
  const origin = await page.open(new Title({}), { stored });
  await run(() => after(30));
  assert.deepEqual([fetchedRungs(origin), pressed(), video.playbackRate], [["180p"], "180p, 4.5 MB", 1.5]);
}

export async function sound_only_fetches_no_picture_until_the_viewer_wants_it(page, run) {
  const origin = await page.open(lesson(), { stored: { "uprez.quality": '"sound"' } });
  await run(async () => {
    await after(100);
    assert.deepEqual([fetchedRungs(origin), page.has("no-picture"), page.notice()], [["audio"], true, ""]);
    choose("Automatic");
    await page.plays(10);
    assert(video.videoWidth && !page.has("no-picture"));
    near(video.currentTime, 100, 1.5);
  });
}

export async function sound_only_saves_data_in_a_title_that_does_not_offer_it(page, run) {
  await settlesOn(page, run, "180p", { vmaf: [60, 75, 85] }, { stored: { "uprez.quality": '"sound"' } });
  assert.equal(pressed(), "Data saver");
}

export async function chosen_quality_is_still_shown_when_the_title_is_replaced(page, run) {
  const origin = await page.open(new Title({}));
  await run(async () => {
    await after(20);
    choose("180p");
    origin.title = new Title({ id: "b" });
    await page.until(() => video.shown?.title === "b", 90);
    assert.deepEqual([video.videoHeight, pressed()], [180, "180p, 4.5 MB"]);
  });
}

/** The link is slow from the start, or becomes so. Later the audio may all have been fetched. */
export async function sound_goes_on_while_the_link_cannot_carry_the_picture(page, run) {
  const isLater = page.random() < 0.5;
  const origin = await page.open(lesson({ durationS: isLater ? 600 : 420 }), { bps: isLater ? 200_000 : 22_000 });
  const lostS = async (seconds) => {
    const fromS = video.currentTime;
    await after(seconds);
    return seconds - (video.currentTime - fromS);
  };
  await run(async () => {
    await after(10);
    origin.bps = 22_000;
    const slowS = await lostS(290);
    assert(page.has("no-picture") && /too slow for the picture/.test(page.notice()));
    origin.bps = 100_000;
    const returningS = await lostS(100);
    console.log(isLater, slowS, returningS);
    assert(slowS < 12 && returningS < 1.5);
    assert.deepEqual([!!video.videoWidth, page.has("no-picture"), page.notice()], [true, false, ""]);
  });
}

/** Where the audio is the dearer half, it runs out while the picture still has a buffer. */
export async function sound_goes_on_when_it_is_the_first_to_run_out(page, run) {
  const origin = await page.open(lesson({ rates: [8000], lengthsS: [10] }), { bps: 30_000 });
  await run(async () => {
    await after(20);
    origin.bps = 14_000 + 2000 * page.random();
    await after(180);
    assert(page.has("no-picture") && video.currentTime > 185, `at ${video.currentTime} s`);
  });
}

export async function picture_stays_through_seeks_and_outages_on_a_link_that_just_carries_it(page, run) {
  const { random } = page;
  const origin = await page.open(lesson({ rates: [10_000], durationS: 3000 }), { bps: 26_000 + 10_000 * random() });
  await run(async () => {
    for (let round = 0; round < 12; round++) {
      if (round % 3) seek(2800 * random());
      for (let second = 0; second < 70; second++) {
        origin.outage = round % 3 === 2 && second > 2 && second < 15 ? "silent" : "";
        await after(1);
        assert(!page.has("no-picture"), `at ${origin.bps} bit/s, in second ${second} of round ${round}`);
      }
    }
  });
}
