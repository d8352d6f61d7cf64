// What a loader does about a failed request. An outage may last for minutes, so it never stops trying.

import { notify } from "../page.js";
import { HttpError } from "./download.js";

const RETRY_MS = 1000;
const REFUSED_RETRY_MS = 5000;
const PATIENT_TRIES = 8;
const TRIES_PER_REOPENING = 4;

export class Recovery {
  failures = 0;
  #refusals = 0;
  #stream;

  /** @param {import("./mse-stream.js").MseStream} stream */
  constructor(stream) {
    this.#stream = stream;
  }

  succeed() {
    if (this.failures) notify("");
    this.failures = this.#refusals = 0;
  }

  /** @param {Error} error @returns {Promise<number>} The milliseconds to wait before the next try. */
  async after(error) {
    const isPatient = ++this.failures < PATIENT_TRIES;
    this.#stream.onEvent("retry", error.message);
    if (!(error instanceof HttpError && error.isFinal)) {
      if (!isPatient) this.#explain("The server cannot be reached. The video goes on when it can.");
      return RETRY_MS;
    }
    const isReopened = this.#refusals++ % TRIES_PER_REOPENING === 0 && (await this.#stream.reopen());
    if (isReopened && this.#refusals === 1) return 0;
    this.#explain(
      [401, 403].includes(error.status)
        ? `The server refuses the video (${error.status}). It may be gone, or your access may have expired. Reload the page.`
        : "This video could not be found any more. It has been removed, or the link to it has expired.",
    );
    return isPatient ? RETRY_MS : REFUSED_RETRY_MS;
  }

  /** @param {string} sentence */
  #explain(sentence) {
    if (this.#stream.bufferS < 1) notify(sentence);
  }
}
