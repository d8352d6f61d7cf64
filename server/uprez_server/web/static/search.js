// The catalogue's search, over the titles that are in the page.

const box = /** @type {HTMLInputElement} */ (document.getElementById("search"));
const folded = (/** @type {string} */ text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const sections = Array.from(document.querySelectorAll("section"), (section) => ({
  section,
  titles: Array.from(section.querySelectorAll("li"), (item) => ({
    item,
    text: folded(`${section.dataset.collection} ${item.querySelector("h3")?.textContent}`),
  })),
}));

function filter() {
  const words = folded(box.value).split(/\s+/);
  for (const { section, titles } of sections) {
    for (const { item, text } of titles) item.hidden = !words.every((word) => text.includes(word));
    section.hidden = titles.every(({ item }) => item.hidden);
  }
  const isEmpty = sections.every(({ section }) => section.hidden);
  document.getElementById("no-match")?.replaceChildren(isEmpty ? "No title has those words in its name." : "");
}

box.hidden = false;
box.addEventListener("input", filter);
filter();
