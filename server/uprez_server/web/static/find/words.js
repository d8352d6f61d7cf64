// Words as a search compares them. `uprez_server/passages.py` has the same rules, and a test holds the two equal.

/** @typedef {{words: string[], joined: string, codes: string[]}} Words `codes` are numbers as in `bt709`. */

/** @type {Record<string, string>} Letters that Unicode does not take apart, and that keyboards often lack. */
const PLAIN = { ß: "ss", æ: "ae", œ: "oe", ø: "o", đ: "d", ð: "d", þ: "th", ł: "l", ı: "i", ħ: "h", ς: "σ" };
Object.assign(PLAIN, { "\u0649": "\u064a", "\u06cc": "\u064a", "\u06a9": "\u0643", "\u0629": "\u0647" });
/** Of the scripts that put no spaces between words: Thai, Lao, Burmese, Khmer, kana and Han. */
const UNSPACED = /[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u9fff]/gu;
/** A reading in brackets, as ruby is written out, would part the characters of a word. */
const FURIGANA = /(?<=[\u3005\u3400-\u9fff])[(\uff08][\u3041-\u30ff]+[)\uff09]/g;

/** Each script's digits stand together in Unicode, from zero to nine. @param {string} digit */
function digitValue(digit) {
  let before = 0;
  while (/\p{Nd}/u.test(String.fromCodePoint((digit.codePointAt(0) ?? 0) - before - 1))) before++;
  return String(before % 10);
}

/** Without case, accents, apostrophes and leading zeros. A number is a word of its own. @param {string} text */
export function wordsOf(text) {
  const plain = text
    .replace(/['’‘`´ʼ]/g, "")
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[\u0300-\u036f]|[\u0591-\u05c7]|[\u064b-\u065f]|\u0640|\u0670|\p{Cf}/gu, "")
    .normalize("NFC")
    .replace(/[^ -~]/gu, (letter) => PLAIN[letter] ?? (/\p{Nd}/u.test(letter) ? digitValue(letter) : letter))
    .replace(/[ァ-ヶ]/g, (kana) => String.fromCharCode(kana.charCodeAt(0) - 0x60));
  const words = (plain.match(/\d+|[\p{L}\p{M}]+|[\p{So}+#]/gu) ?? []).map((word) => word.replace(/^0+(?=\d)/, ""));
  return { words, joined: words.join(""), codes: plain.match(/(?<=[a-z])\d+/g) ?? [] };
}

/** With a space before each word, and before each letter that has none by custom. @param {string[]} words */
const spaced = (words) => ` ${words.join(" ").replace(UNSPACED, " $& ")}`.replace(/ +/g, " ").trimEnd();

/** @param {string} text A cue's. */
export const searchable = (text) => spaced(wordsOf(text.replace(FURIGANA, "")).words);

/**
 * The cues that have the start of every word, alone or with the next cue. A number must match whole.
 * @param {string} query @param {string[]} cues Each as `searchable` gives it. @returns {number[]}
 */
export function matchingCues(query, cues) {
  const terms = wordsOf(query).words.map((word) => spaced([word]) + (/^\d/.test(word) ? " " : ""));
  const hasAll = (text = "") => terms.length > 0 && terms.every((term) => `${text} `.includes(term));
  return cues.flatMap((cue, at) =>
    hasAll(cue) || (hasAll(cue + (cues[at + 1] ?? "")) && !hasAll(cues[at + 1])) ? at : [],
  );
}
