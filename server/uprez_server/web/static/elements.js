// Build parts of a page, and load the scripts and styles that they need. It asks nothing of the player.

const PART_RETRY_MS = 3000;
const LONGEST_RETRY_MS = 30_000;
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

/** Tries until it works. @template T @param {() => Promise<T>} attempt @param {() => unknown} [onFailure] */
export async function throughOutage(attempt, onFailure) {
  for (let waitMs = PART_RETRY_MS; ; waitMs = Math.min(1.5 * waitMs, LONGEST_RETRY_MS)) {
    try {
      return await attempt();
    } catch {
      onFailure?.();
      await new Promise((resolve) => setTimeout(resolve, waitMs));
    }
  }
}

/** @returns {Promise<unknown>} It never fails, since the parts can be used without until the styles have come. */
export function loadStyles() {
  const known = document.getElementById("parts-style");
  if (known?.dataset.tried) return Promise.resolve();
  const link = known ?? make("link", { id: "parts-style", rel: "stylesheet", href: assetUrl("parts.css") });
  if (!known) {
    for (const type of ["load", "error"]) link.addEventListener(type, () => (link.dataset.tried = type));
    link.addEventListener("error", () => setTimeout(() => [link.remove(), loadStyles()], PART_RETRY_MS));
    document.head.append(link);
  }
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
