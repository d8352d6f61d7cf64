// What a loader does about a failed request. An outage may last for minutes, so it never stops trying.

import { notify, nowS } from "../page.js";
import { UNREACHABLE, isRefusal } from "./download.js";

const RETRY_MS = 1000;
const REFUSED_RETRY_MS = 5000;
const PATIENT_TRIES = 8;
const TRIES_PER_REOPENING = 4;
/** A shorter outage is not worth a message. */
const PATIENT_S = 5;

export class Recovery {
  failures = 0;
  /** Why nothing comes, in a sentence for the viewer. */
  trouble = "";
  #refusals = 0;
  #failingSinceS = 0;
  #reopen;

  /** @param {() => Promise<boolean>} reopen Reads the title again, and tells whether it is there. */
  constructor(reopen) {
    this.#reopen = reopen;
  }

  succeed() {
    if (this.#refusals) notify("access", "");
    this.failures = this.#refusals = 0;
    this.trouble = "";
  }

  /** @param {Error} error @param {number} requestedS @returns {Promise<number>} The milliseconds until the next try. */
  async after(error, requestedS) {
    if (!this.failures++) this.#failingSinceS = requestedS;
    if (!isRefusal(error)) {
      this.trouble = nowS() - this.#failingSinceS > PATIENT_S ? UNREACHABLE : "";
      return RETRY_MS;
    }
    const isReopened = this.#refusals++ % TRIES_PER_REOPENING === 0 && (await this.#reopen());
    if (isReopened && this.#refusals === 1) return 0;
    this.trouble = error.sentence;
    return this.failures < PATIENT_TRIES ? RETRY_MS : REFUSED_RETRY_MS;
  }
}
