// A show, from before its start to after its end: say how it stands, and join it when it begins, or begins again.

import { hasRunOut, setOnAir } from "./controls/live.js";
import { rereadPage } from "./description.js";
import { UNREACHABLE, isRefusal, request } from "./engine/download.js";
import { address, config, notify, nowS, setText, sleep, stage, timeline, video } from "./page.js";

/** @typedef {import("./page.js").ShowState} ShowState */

const STATUS_NAME = "uprez-show.json";
const TELL_MS = 250;
const POLL_MS = 2000;
const STATUS_TIMEOUT_MS = 10_000;
const PATIENT_POLLS = 3;
/** Beyond the time for its next part. A show whose playlist has not grown for so long is asked how it stands. */
const OVERDUE_S = 1.5;
/** A show that does not say how it stands has stopped when its playlist has not grown for so long. */
const STOPPED_S = 15;

const LABELS = { waiting: "Not started", on: "Live", away: "Live", stopped: "Stopped", ended: "Ended" };
const SENTENCES = {
  first: "The show has not started. It will play here when it does.",
  next: "The show has ended. The next will play here when it starts.",
  ended: "The show has ended.",
  stopped: "The show has stopped. It goes on here if it comes back.",
  another: "A new show has started. It will play here after this one.",
  calledOff: "No show is planned here now. If one starts, it will play here.",
};
/** @type {Record<string, (seconds: number) => string>} Of a show that is pushed here over a thin link. */
const UPLINK_SENTENCES = {
  lost: () => "The publisher's connection is down. Nothing is lost: the show will go on.",
  sound: () => "The publisher's connection is too slow for the picture. The recording will have it.",
  resumed: (seconds) => `The show goes on from where it stopped, ${seconds} s behind.`,
  skipped: (seconds) => `The show has jumped ${seconds} s to the present. The recording will have what was missed.`,
};

/** @typedef {{state: string, seconds?: number}} Uplink */

class ShowWatcher {
  /** @type {ShowState} As the server last told it. */
  #state = config.show?.state ?? "ended";
  /** Whether a show other than the one on the page is on. */
  #isAnotherOn = false;
  /** Why the server does not tell. */
  #trouble = "";
  #failures = 0;
  /** @type {number | null | undefined} */
  #expiresS;
  /** @type {Uplink | undefined} It may change while the show grows. */
  #uplink = { state: "" };
  #join;

  /** @param {() => Promise<unknown>} join Plays the show that the page now describes. */
  constructor(join) {
    this.#join = join;
  }

  get #isWaiting() {
    return config.show?.state === "waiting";
  }

  get #isGrowing() {
    return timeline.isLive && timeline.hasGrown && nowS() - timeline.grewS < timeline.stepS + OVERDUE_S;
  }

  async run() {
    setInterval(() => this.#tell(), TELL_MS);
    for (; ; await sleep(POLL_MS)) {
      if (this.#isGrowing && !this.#isWaiting && this.#state === "on" && !this.#isAnotherOn && !this.#uplink) continue;
      try {
        await this.#poll();
        this.#failures = 0;
        this.#trouble = "";
      } catch (error) {
        if (isRefusal(error)) this.#trouble = error.reason === "missing" ? SENTENCES.calledOff : error.sentence;
        else if (++this.#failures >= PATIENT_POLLS) this.#trouble = UNREACHABLE;
      }
    }
  }

  async #poll() {
    const status = await this.#readStatus();
    this.#uplink = status?.uplink;
    const isStuck = timeline.isLive && timeline.readS - timeline.grewS > STOPPED_S;
    const state = status?.state ?? (isStuck ? "stopped" : timeline.isLive ? "on" : "ended");
    // A show that was killed and has been started again waits for its publisher, and has not ended.
    const isResuming = state === "waiting" && timeline.isLive;
    if (status || timeline.readS) this.#state = state === "away" ? "on" : isResuming ? "stopped" : state;
    this.#isAnotherOn = !!status && this.#state === "on" && status.id !== config.show?.id;
    // Those who are still watching the last show may finish what they have of it.
    const mayLeave = hasRunOut() || !video.played.length || stage.classList.contains("failed");
    if (this.#isWaiting ? state === "waiting" : !(this.#isAnotherOn && mayLeave)) return;
    await rereadPage();
    // A static page is renewed a moment after its show.
    if (this.#isWaiting || (this.#isAnotherOn && config.show?.id !== status?.id)) return;
    this.#isAnotherOn = false;
    this.#state = config.show?.state ?? "ended";
    await this.#join();
    this.#tell(); // or the last show's sentence would stand over this one for a moment
  }

  /** Nothing if the show has no such file, as one by an earlier release has not. */
  async #readStatus() {
    const url = new URL(STATUS_NAME, new URL(config.master, address)).href;
    try {
      const response = await request(url, { cache: "no-store", signal: AbortSignal.timeout?.(STATUS_TIMEOUT_MS) });
      /** @type {{state: ShowState, id: string, expires_s: number | null, uplink?: Uplink}} */
      const { state, id, expires_s: expiresS, uplink } = await response.json();
      // The viewer's clock may be wrong. So may the server's, but a show that renews its file lives.
      const isPast = !!expiresS && Date.parse(response.headers.get("Date") ?? "") / 1000 > expiresS;
      const isUnchanged = this.#expiresS === undefined ? this.#state === "stopped" : expiresS === this.#expiresS;
      this.#expiresS = expiresS;
      return { id, uplink, state: id && isPast && isUnchanged ? "stopped" : state };
    } catch (error) {
      if (isRefusal(error) && ["", "missing", "waiting"].includes(error.reason)) return undefined;
      throw error;
    }
  }

  #tell() {
    const hasEnded = !!timeline.readS && !timeline.isLive;
    const state = this.#isWaiting ? "waiting" : hasEnded ? "ended" : this.#state;
    stage.classList.toggle("unstarted", this.#isWaiting);
    setOnAir(state === "on" || state === "away");
    if (config.show) setText("facts", LABELS[state]);
    notify("show", this.#sentence(state));
  }

  /** @param {ShowState} state */
  #sentence(state) {
    if (this.#isWaiting) return this.#trouble || SENTENCES.first;
    if (this.#isAnotherOn) return hasRunOut() ? "" : SENTENCES.another;
    const { state: uplink = "", seconds = 0 } = (state === "on" && !this.#failures && this.#uplink) || {};
    if (Object.hasOwn(UPLINK_SENTENCES, uplink)) return UPLINK_SENTENCES[uplink](Math.round(seconds));
    if (!config.show || !hasRunOut()) return "";
    if (this.#state === "waiting") return SENTENCES.next;
    return state === "ended" || state === "stopped" ? SENTENCES[state] : "";
  }
}

/** @param {() => Promise<unknown>} join */
export function watchShow(join) {
  void new ShowWatcher(join).run();
}
