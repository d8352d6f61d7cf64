// The service worker. It answers from a saved copy where there is one, and leaves all other requests to the browser.
//
// `store.js` names a cache by the address of the title, or of the scripts, that it holds.

const PREFIX = "uprez-1 ";
const SLOW_SERVER_MS = 8000;
const worker = /** @type {any} */ (self);
/** @type {string} */
const TOP = worker.registration.scope;
const SAVED_PAGE = `${TOP}uprez-saved.html`;

/** @type {string[] | undefined} The addresses that have a cache, as they were when a page was last opened. */
let folders;

async function readFolders() {
  const names = (await caches.keys()).filter((name) => name.startsWith(PREFIX + TOP));
  return (folders = names.map((name) => name.slice(PREFIX.length)));
}

/** @param {string} url @param {string[]} among */
async function savedCopy(url, among) {
  for (const folder of among) {
    const copy = await caches.match(url, { cacheName: PREFIX + folder });
    if (copy) return copy;
  }
  return undefined;
}

/** @param {Request} request @param {string} url */
async function answerForFile(request, url) {
  const around = (folders ?? (await readFolders())).filter((folder) => url.startsWith(folder));
  return (await savedCopy(url, around)) ?? fetch(request);
}

/** A page that cannot be had leads to the list of saved titles. @param {Request} request @param {string} url */
async function answerForPage(request, url) {
  const known = await readFolders();
  const folder = url.replace(/\/?$/, "/");
  const copy = await savedCopy(folder, known.includes(folder) ? [folder] : []);
  if (copy) return folder === url ? copy : Response.redirect(folder + new URL(request.url).search);
  const list = await savedCopy(SAVED_PAGE, known.toReversed());
  if (!list) return fetch(request);
  const leadsToSaved = url === SAVED_PAGE || known.some((each) => each.startsWith(folder));
  const patience = new Promise((resolve) => leadsToSaved && setTimeout(resolve, SLOW_SERVER_MS));
  /** @type {Response | undefined} */
  const answer = await Promise.race([fetch(request).catch(() => {}), patience]);
  // Some browsers ask for a password only on a request of their own.
  if (answer?.status === 401) return Response.redirect(`${url}?fresh${new URL(request.url).search.replace("?", "&")}`);
  const isGone = leadsToSaved && [404, 410].includes(answer?.status ?? 0);
  if (answer && !isGone && !(leadsToSaved && answer.status >= 500)) return answer;
  if (url === SAVED_PAGE) return list;
  return Response.redirect(`${SAVED_PAGE}?${new URLSearchParams({ [isGone ? "gone" : "unreached"]: url })}`);
}

worker.addEventListener("install", () => worker.skipWaiting());
worker.addEventListener("activate", (/** @type {any} */ event) => event.waitUntil(worker.clients.claim()));
worker.addEventListener("fetch", (/** @type {{request: Request, respondWith: Function}} */ event) => {
  const { request } = event;
  const { origin, pathname, searchParams } = new URL(request.url);
  const url = origin + pathname.replace(/\/index\.html$/, "/");
  if (!["GET", "HEAD"].includes(request.method) || request.headers.has("Uprez-Fresh") || searchParams.has("fresh"))
    return;
  if (request.mode === "navigate") {
    if (!/\.(mp4|m4a|m3u8)$/.test(url)) event.respondWith(answerForPage(request, url));
  } else if (!folders || folders.some((folder) => url.startsWith(folder))) {
    event.respondWith(answerForFile(request, url));
  }
});
