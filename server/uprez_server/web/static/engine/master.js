// A title's master playlist (RFC 8216 §4.3.4). The page reads it itself, since native HLS tells nothing.

/**
 * @typedef {object} Rung
 * @property {string} name Its folder's.
 * @property {string} url
 * @property {string} codecs As this browser spells them, with those of `audio`.
 * @property {number} width 0 for audio alone.
 * @property {number} height
 * @property {number} fps
 * @property {number} bitrateBps With that of `audio`.
 * @property {Rung} [audio] The rendition that it shares, if its own segments have no audio.
 * @property {boolean} [isShared] Whether it is such a rendition.
 * @property {Hints} [hints] Once they have come.
 *
 * @typedef {object} Hints See docs/reference/formats.md.
 * @property {number[]} segment_bytes
 * @property {number[]} vmaf
 * @property {number[]} vmaf_enhanced
 * @property {[tick: number, weight: number][]} [strength]
 * @property {[tick: number, weight: number][] | null} [text]
 *
 * @typedef {{name: string, language: string, url: string, isDefault: boolean, isForced: boolean}} SubtitleRendition
 * @typedef {{rungs: Rung[], subtitles: SubtitleRendition[], isOurs: boolean}} Master
 */

/** @type {[string, RegExp][]} In order of preference. */
const FAMILIES = [
  ["AV1", /\bav01/],
  ["H.264", /\bavc[13]/],
  ["H.265", /\bh(vc|ev)1/],
  ["Opus", /^opus$/i],
  ["AAC", /^mp4a[^,]*$/],
];
const AUDIO_CODEC = /^(opus|mp4a|[ae]c-3|flac)/i;

/** @param {string} line @returns {Record<string, string>} */
export function attributes(line) {
  const pairs = line.matchAll(/([A-Z-]+)=(?:"([^"]*)"|([^,]*))/g);
  return Object.fromEntries(Array.from(pairs, ([, name, quoted, bare]) => [name, quoted ?? bare]));
}

/**
 * @param {string} text @param {string} url @param {{fps: number, audio_bps: Record<string, number>}} title
 * @returns {Master}
 */
export function parseMaster(text, url, { fps, audio_bps }) {
  const lines = text.split(/\r?\n/);
  const media = lines.filter((line) => line.startsWith("#EXT-X-MEDIA:")).map(attributes);
  /** @param {string} name Its group's. */
  const rendition = (name) => {
    const uri = media.find((each) => each.TYPE === "AUDIO" && each["GROUP-ID"] === name)?.URI;
    const rest = { codecs: "", width: 0, height: 0, fps, bitrateBps: audio_bps[name] ?? 0, isShared: true };
    return uri ? { name, url: new URL(uri, url).href, ...rest } : undefined;
  };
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
        fps: Number(values["FRAME-RATE"] ?? fps),
        bitrateBps: Number(values["AVERAGE-BANDWIDTH"] ?? values.BANDWIDTH),
        audio: rendition(values.AUDIO),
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

/** @param {string} codec */
const isAudioCodec = (codec) => AUDIO_CODEC.test(codec.trim());

/** @param {Rung} rung */
export const isAudioAlone = ({ codecs }) => codecs.split(",").every(isAudioCodec);

/** @param {Rung} rung */
export const sideOf = ({ width, height }) => Math.min(width, height);

/** That of its own segments. @param {Rung} rung */
export function mimeType(rung) {
  const codecs = rung.codecs.split(",").filter((codec) => !rung.audio || !isAudioCodec(codec));
  return `${isAudioAlone(rung) ? "audio" : "video"}/mp4; codecs="${codecs.join()}"`;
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
  /** @param {Rung} rung @param {string} codecs @returns {Rung} */
  const spelt = (rung, codecs) => {
    const audio = rung.audio && { ...rung.audio, codecs: codecs.split(",").filter(isAudioCodec).join() };
    return { ...rung, codecs, audio };
  };
  const isDecoded = (/** @type {Rung} */ rung) =>
    [rung, rung.audio].every((each) => !each?.codecs || decodes(mimeType(each)));
  const wanted = rungs.every(isAudioAlone) ? rungs : rungs.filter((rung) => !isAudioAlone(rung));
  // Safari knows Opus only by the name of its MP4 sample entry.
  const playable = wanted.flatMap(
    (rung) => [spelt(rung, rung.codecs), spelt(rung, rung.codecs.replace("opus", "Opus"))].find(isDecoded) ?? [],
  );
  const family = FAMILIES.find(([, pattern]) => playable.some((rung) => pattern.test(rung.codecs)));
  const chosen = family ? playable.filter((rung) => family[1].test(rung.codecs)) : playable;
  return chosen.sort((first, second) => first.bitrateBps - second.bitrateBps);
}
