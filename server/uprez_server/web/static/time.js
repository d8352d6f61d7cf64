// Times, as people read and write them, and how much is buffered.

/** @param {number} seconds */
export function clockTime(seconds) {
  const whole = Math.floor(Number.isFinite(seconds) ? Math.max(0, seconds) : 0);
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const rest = String(whole % 60).padStart(2, "0");
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

/** The time that an address links to, in seconds: `#t=90`, `?t=1:30` or `?t=1m30s`. @param {URL} url */
export function linkedTime(url) {
  const text = new URLSearchParams(url.hash.slice(1)).get("t") ?? url.searchParams.get("t");
  if (!text) return null;
  const withUnits = /^(?:(\d+)h)?(?:(\d+)m)?(?:([\d.]+)s?)?$/.exec(text);
  const parts = withUnits ? withUnits.slice(1) : text.split(":");
  const seconds = parts.reduce((total, part) => total * 60 + Number(part ?? 0), 0);
  return Number.isFinite(seconds) && seconds >= 0 ? seconds : null;
}

/** Where the buffered range that holds the playhead ends. @param {HTMLVideoElement} video @param {number} gapS */
export function bufferedUntil({ buffered, currentTime }, gapS = 0.5) {
  for (let range = 0; range < buffered.length; range++) {
    if (buffered.start(range) - gapS <= currentTime && currentTime <= buffered.end(range)) return buffered.end(range);
  }
  return currentTime;
}
