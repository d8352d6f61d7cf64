// As much of a document as the page's scripts touch. It lays nothing out.

export class Element extends EventTarget {
  textContent = "";
  attributes = {};
  options = [{ text: "" }];
  selectedIndex = 0;
  style = { setProperty: (name, value) => (this.style[name] = value) };
  #classes = new Set();
  classList = {
    add: (name) => this.#classes.add(name),
    remove: (name) => this.#classes.delete(name),
    contains: (name) => this.#classes.has(name),
    toggle: (name, isOn) => this.#classes[isOn ? "add" : "delete"](name),
  };

  setAttribute(name, value) {
    this.attributes[name] = value;
  }

  click() {
    this.dispatchEvent(new Event("click"));
    this.onclick?.();
  }

  matches = () => false;
  shownSize = { width: 1280, height: 720 };
  getBoundingClientRect = () => this.shownSize;
  getContext = () => null;
  append() {}
  replaceChildren(...children) {
    this.children = children;
  }
}

const elements = new Map();

export function byId(id) {
  if (!elements.has(id)) elements.set(id, new Element());
  return elements.get(id);
}

export function press(key) {
  document.dispatchEvent(Object.assign(new Event("keydown"), { key }));
}

/** A page's text is here only its config. */
export function install({ video, MediaSource, nowS, url, page, visit, stored, saveData }) {
  elements.set("video", video);
  byId("config").text = page;
  byId("script").src = "http://host/start.js";
  const window = new EventTarget();
  const kinds = ["", "Script", "Video", "Input", "Select", "Button", "Dialog", "Canvas", "Image"];
  for (const kind of kinds) globalThis[`HTML${kind}Element`] = Element;
  const globals = {
    window: globalThis,
    top: {}, // as in a frame, where nothing stands under the video
    MediaSource,
    devicePixelRatio: 1,
    location: new URL(url),
    navigator: { language: "en", connection: { saveData } },
    addEventListener: window.addEventListener.bind(window),
    localStorage: { getItem: (key) => stored[key], setItem: (key, value) => (stored[key] = value) },
    performance: {
      now: () => 1000 * nowS(),
      cacheHits: [],
      getEntriesByType: (type) => (type === "navigation" ? [visit] : performance.cacheHits),
    },
    document: Object.assign(new EventTarget(), {
      getElementById: byId,
      documentElement: new Element(),
      querySelectorAll: () => [],
      createElement: () => new Element(),
    }),
    Option: Element,
    PerformanceObserver: class {
      observe() {}
      takeRecords = () => [];
    },
    DOMParser: class {
      parseFromString = (text) => ({ getElementById: (id) => (id === "config" ? { textContent: text } : null) });
    },
  };
  for (const [name, value] of Object.entries(globals)) Object.defineProperty(globalThis, name, { value });
  Object.assign(URL, { createObjectURL: (source) => source, revokeObjectURL() {} });
}
