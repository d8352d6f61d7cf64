// Put the page into the browser's language, and keep it there. Templates and scripts write only English.
//
// Whatever stands in an element with `data-words` is looked up in the table, except users' text in `bdi` or `dir="auto"`.

const ATTRIBUTES = ["title", "aria-label", "aria-valuetext", "placeholder"];
const NUMBER = "[−+]?\\d[\\d.,:]*";
const PLACE = /\{(\w+)\}/g;
const WORDS_RETRY_MS = 3000;

/**
 * In the table, `{1}` stands for a number or a time, `{words}` for more of the table's, and any other name for any text.
 * @param {Record<string, string>} table @returns {(english: string) => string}
 */
function translatorFor(table) {
  const patterns = Object.keys(table)
    .filter((english) => english.includes("{"))
    .toSorted((first, second) => second.length - first.length)
    .map((english) => {
      const escaped = english.replace(/[$()*+.?[\\\]^|]/g, "\\$&");
      const source = escaped.replace(PLACE, (_, name) => `(?<_${name}>${/\d/.test(name) ? NUMBER : ".*"})`);
      return { pattern: new RegExp(`^${source}$`, "s"), form: table[english] };
    });
  /** @param {string} english @returns {string} */
  function translate(english) {
    if (Object.hasOwn(table, english)) return table[english];
    for (const { pattern, form } of patterns) {
      const values = pattern.exec(english)?.groups;
      if (values) return form.replace(PLACE, (_, name) => (name === "words" ? translate : String)(values[`_${name}`]));
    }
    return english;
  }
  return translate;
}

/** @param {(english: string) => string} translate */
function follow(translate) {
  const rewritten = (/** @type {string} */ text) => text.replace(/\S(.*\S)?/s, (english) => translate(english));
  /** @param {Node} node */
  function visit(node) {
    const holder = node instanceof Element ? node : node.parentElement;
    if (holder?.closest("[data-words], bdi, [dir=auto]")?.hasAttribute("data-words")) {
      const parts = node instanceof Element ? ATTRIBUTES.map((name) => node.getAttributeNode(name)) : [node];
      for (const part of parts) {
        const text = part?.nodeValue && rewritten(part.nodeValue);
        if (part && text !== part.nodeValue) part.nodeValue = text ?? "";
      }
    }
    node.childNodes.forEach(visit);
  }
  // It is called before the next paint, so the English is never seen.
  const observer = new MutationObserver((records) => {
    for (const { type, target, addedNodes } of records)
      (type === "childList" ? [...addedNodes] : [target]).forEach(visit);
    observer.takeRecords();
  });
  visit(document.documentElement);
  observer.observe(document, { subtree: true, childList: true, characterData: true, attributeFilter: ATTRIBUTES });
}

/** @param {string} language */
async function speak(language) {
  const url = Object.assign(new URL(`words/${language}.json`, import.meta.url), { username: "", password: "" });
  try {
    const response = await fetch(url);
    if (!response.ok) return;
    follow(translatorFor(await response.json()));
    document.documentElement.lang = language;
  } catch {
    setTimeout(speak, WORDS_RETRY_MS, language);
  }
}

const offered = document.documentElement.dataset.languages?.split(" ") ?? [];
const chosen = navigator.languages.map((tag) => tag.toLowerCase().split("-")[0]).find((each) => offered.includes(each));
if (chosen && chosen !== document.documentElement.lang) void speak(chosen);
