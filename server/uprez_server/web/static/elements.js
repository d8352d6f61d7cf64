// Build parts of a page, and load the scripts and styles that they need. It asks nothing of the player.

let failedLoads = 0;

/** Without any password, with which a browser would refuse it. @param {string} path @param {string | URL} [base] */
export function plainUrl(path, base = location.href) {
  return Object.assign(new URL(path, base), { username: "", password: "" }).href;
}

/** Every script that has a copy of this module lies at the top of the assets. @param {string} path */
export const assetUrl = (path) => plainUrl(path, import.meta.url);

/** @param {string} path A title's, from a catalogue. */
export const folderOf = (path) => `./${path.split("/").map(encodeURIComponent).join("/")}/`;

/** A browser remembers that a module's address failed, so each try has its own. @param {string} name */
export function loadScript(name) {
  return import(assetUrl(failedLoads ? `${name}?${failedLoads}` : name)).catch((error) => {
    failedLoads++;
    throw error;
  });
}

/** @returns {Promise<unknown>} It never fails, since the parts can be used without. */
export function loadStyles() {
  if (document.getElementById("parts-style")) return Promise.resolve();
  const link = make("link", { id: "parts-style", rel: "stylesheet", href: assetUrl("parts.css") });
  link.addEventListener("error", () => link.remove());
  document.head.append(link);
  return new Promise((resolve) => ["load", "error"].map((type) => link.addEventListener(type, resolve)));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {object} properties @param {(Node | string | false | undefined)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function make(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flatMap((child) => child || []));
  return made;
}

/** Its words are the page's own, and so are translated. @template {HTMLElement} T @param {T} part */
export function ours(part) {
  part.dataset.words = "";
  return part;
}

/** A user's text, which is not. @param {string} text */
export const theirs = (text) => make("bdi", {}, text);

/** Leaves the same text alone, or a screen reader would repeat it. @param {HTMLElement} part @param {string} text */
export function tell(part, text) {
  if (part.dataset.told !== text) part.textContent = part.dataset.told = text;
}
