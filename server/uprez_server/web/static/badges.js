// Keep the catalogue's badges of shows true. Nobody renews a static page when its show is killed.

const CHECK_MS = 10_000;
/** @type {Record<string, string>} */
const BADGES = { waiting: "Not started", on: "Live", away: "Live", stopped: "Stopped", ended: "Ended" };

/** @param {Element} badge */
async function check(badge) {
  const url = new URL("uprez-show.json", badge.closest("a")?.href);
  const response = await fetch(Object.assign(url, { username: "", password: "" }), { cache: "no-store" });
  const { state, id, expires_s } = await response.json();
  const isKilled = id && expires_s && Date.parse(response.headers.get("Date") ?? "") / 1000 > expires_s;
  badge.textContent = BADGES[isKilled ? "stopped" : state] ?? "";
  badge.classList.toggle("live", badge.textContent === BADGES.on);
}

/** Where the server does not answer, a badge stays as it is. */
export function checkBadges() {
  if (!document.hidden) for (const badge of document.querySelectorAll(".duration.show")) check(badge).catch(() => {});
}

setInterval(checkBadges, CHECK_MS);
