// Chapters from the times in a description, as people write them for video sites.

/** @typedef {{startS: number, title: string}} Chapter */

const CLOCK = String.raw`(?<![\d:.])(?:\d{1,2}:[0-5]\d|\d{1,3}):[0-5]\d(?!:?\d| ?[ap]\.?m\b)`;
const SEPARATORS = String.raw`[\s\-–—:：|.,、•*·~〜]*`;
const TIMES = String.raw`[(\[（]?(?<time>${CLOCK})(?:\s*[-–—~〜]\s*${CLOCK})?[)\]）]?`;
const TIME_FIRST = new RegExp(String.raw`^${SEPARATORS}(?:\d+[.)]\s+)?${TIMES}${SEPARATORS}(?<title>.*)`, "i");
const TIME_LAST = new RegExp(String.raw`^(?<title>.{1,200}?)[\s\-–—:：|]{0,5}${TIMES}$`, "i");
/** Splitting by it gives text, an address or a time, text, and so on. */
export const ADDRESS_OR_TIME = new RegExp(String.raw`(https?://[!#-;=?-~]*[\w/#=%+-]|${CLOCK})`, "i");

/** @param {string} clock Such as `1:02:03`. */
export const secondsOf = (clock) => clock.split(":").reduce((total, part) => 60 * total + Number(part), 0);

/** Two lines or more that start or end with a time, in order. @param {string} text @param {number} durationS @returns {Chapter[]} */
export function chaptersIn(text, durationS) {
  /** @type {Chapter[]} */
  const chapters = [];
  for (const line of text.replace(/[０-９：]/g, (wide) => wide.normalize("NFKC")).split("\n")) {
    const { time, title } = (TIME_FIRST.exec(line.trim()) ?? TIME_LAST.exec(line.trim()))?.groups ?? {};
    const startS = time && title ? secondsOf(time) : NaN;
    if (startS < durationS && startS > (chapters.at(-1)?.startS ?? -1)) chapters.push({ startS, title });
  }
  return chapters.length > 1 ? chapters : [];
}
