// A title's master playlist (RFC 8216 §4.3.4). The light build of hls.js skips subtitles, and native HLS tells nothing.

/**
 * @typedef {object} Rung
 * @property {string} name Its folder's.
 * @property {string} url
 * @property {string} codecs As this browser spells them.
 * @property {number} width
 * @property {number} height
 * @property {number} fps
 * @property {number} bitrateBps
 *
 * @typedef {{name: string, language: string, url: string, isDefault: boolean, isForced: boolean}} SubtitleRendition
 * @typedef {{rungs: Rung[], subtitles: SubtitleRendition[], isOurs: boolean}} Master
 */

/** @type {[string, RegExp][]} In order of preference. */
const FAMILIES = [
  ["AV1", /\bav01/],
  ["H.264", /\bavc[13]/],
  ["H.265", /\bh(vc|ev)1/],
];

/** @param {string} line @returns {Record<string, string>} */
export function attributes(line) {
  const pairs = line.matchAll(/([A-Z-]+)=(?:"([^"]*)"|([^,]*))/g);
  return Object.fromEntries(Array.from(pairs, ([, name, quoted, bare]) => [name, quoted ?? bare]));
}

/** @param {string} text @param {string} url @param {number} defaultFps @returns {Master} */
export function parseMaster(text, url, defaultFps) {
  const lines = text.split(/\r?\n/);
  /** @type {Master} */
  const master = { rungs: [], subtitles: [], isOurs: text.includes('DATA-ID="uprez.title"') };
  lines.forEach((line, number) => {
    const values = attributes(line);
    if (line.startsWith("#EXT-X-STREAM-INF:")) {
      const [width = 0, height = 0] = (values.RESOLUTION ?? "").split("x").map(Number);
      const uri = lines[number + 1] ?? "";
      master.rungs.push({
        name: uri.includes("/") ? uri.split("/")[0] : `${Math.min(width, height)}p`,
        url: new URL(uri, url).href,
        codecs: values.CODECS ?? "",
        width,
        height,
        fps: Number(values["FRAME-RATE"] ?? defaultFps),
        bitrateBps: Number(values["AVERAGE-BANDWIDTH"] ?? values.BANDWIDTH),
      });
    } else if (line.startsWith("#EXT-X-MEDIA:") && values.TYPE === "SUBTITLES") {
      master.subtitles.push({
        name: values.NAME,
        language: values.LANGUAGE ?? "",
        url: new URL(values.URI, url).href,
        isDefault: values.DEFAULT === "YES",
        isForced: values.FORCED === "YES",
      });
    }
  });
  return master;
}

/** @param {Rung} rung */
export function mimeType({ codecs }) {
  return `video/mp4; codecs="${codecs}"`;
}

/** @param {Rung} rung */
export function familyOf(rung) {
  return FAMILIES.find(([, pattern]) => pattern.test(rung.codecs))?.[0] ?? rung.codecs;
}

/**
 * The rungs of the best codec family that the browser decodes, from the lowest rate up.
 * @param {Rung[]} rungs
 * @param {(type: string) => boolean} decodes
 */
export function playableRungs(rungs, decodes) {
  // Safari knows Opus only by the name of its MP4 sample entry.
  const spellings = (/** @type {Rung} */ rung) => [rung, { ...rung, codecs: rung.codecs.replace("opus", "Opus") }];
  const playable = rungs.flatMap(
    (rung) => spellings(rung).find((each) => !each.codecs || decodes(mimeType(each))) ?? [],
  );
  const family = FAMILIES.find(([, pattern]) => playable.some((rung) => pattern.test(rung.codecs)));
  const chosen = family ? playable.filter((rung) => family[1].test(rung.codecs)) : playable;
  return chosen.sort((first, second) => first.bitrateBps - second.bitrateBps);
}
