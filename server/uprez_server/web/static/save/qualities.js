// The qualities at which a title can be saved, with their sizes, from its manifest.

import { SOUND_ONLY } from "./store.js";
import { Refused, fetchWholeText } from "./transfer.js";

/**
 * @typedef {{name: string, average_bps: number, codecs?: string}} TrackInfo
 * @typedef {TrackInfo & {width: number, height: number, audio?: string}} RungInfo
 *
 * @typedef {object} Quality
 * @property {string} name A rung's, or `SOUND_ONLY`.
 * @property {string} label
 * @property {number} sizeBytes
 * @property {number} side 0 for audio.
 * @property {string} codecs
 * @property {string} [audio] Its rendition, if it has one.
 *
 * @typedef {object} Offer
 * @property {Quality[]} playable Of the best codec that this browser has, from the smallest up, with the sound first.
 * @property {(Quality & {file: string})[]} files For other players.
 */

/** What the titles of the first release have, which do not say. */
const FIRST_CODECS = "avc1.64001e";

/** @param {Quality} quality */
function isDecodable({ codecs }) {
  const source = Reflect.get(window, "MediaSource") ?? Reflect.get(window, "ManagedMediaSource");
  const decodes = (/** @type {string} */ codec) => source?.isTypeSupported(`video/mp4; codecs="${codec}"`);
  return codecs.split(",").every((codec) => decodes(codec) || decodes(codec.replace("opus", "Opus")));
}

/** @param {string} url A title's. @param {import("./transfer.js").TransferSettings} settings @returns {Promise<Offer>} */
export async function loadOffer(url, settings) {
  const text = await fetchWholeText(`${url}title.json`, settings);
  try {
    return offerOf(JSON.parse(text));
  } catch (cause) {
    throw new Refused(`${url} cannot be saved`, { cause });
  }
}

/** @param {{frames: number, fps: number, rungs: RungInfo[], audio?: TrackInfo[], live?: object}} manifest */
function offerOf({ frames, fps, rungs, audio = [], live }) {
  if (live) throw new Error("it is a show");
  /** @param {TrackInfo} track */
  const basics = ({ average_bps, codecs }) => ({
    sizeBytes: Math.round((average_bps * frames) / fps / 8),
    codecs: codecs ?? FIRST_CODECS,
  });
  const bySize = (/** @type {Quality} */ first, /** @type {Quality} */ second) => first.sizeBytes - second.sizeBytes;
  const pictures = rungs.map((rung) => {
    const side = Math.min(rung.width, rung.height);
    return { name: rung.name, label: `${side}p`, side, audio: rung.audio, ...basics(rung) };
  });
  const sounds = audio.map((each) => ({
    name: SOUND_ONLY,
    label: "Sound only",
    side: 0,
    audio: each.name,
    ...basics(each),
  }));
  const decodable = pictures.toSorted(bySize).filter(isDecodable);
  const inAv1 = decodable.filter(({ codecs }) => codecs.startsWith("av01"));
  const files = pictures.toSorted(bySize).map((each) => {
    const label = `${each.label}, ${each.codecs.startsWith("av01") ? "AV1" : "H.264"}`;
    return { ...each, label, file: `_uprez/${each.name}.mp4` };
  });
  const inAac = sounds.filter(({ codecs }) => codecs !== "opus");
  const bestSound = (inAac.length ? inAac : sounds).toSorted(bySize).slice(-1); // as the server chooses it
  return {
    playable: [...sounds.toSorted(bySize).filter(isDecodable).slice(0, 1), ...(inAv1.length ? inAv1 : decodable)],
    files: [...files, ...bestSound.map((each) => ({ ...each, file: "_uprez/audio.m4a" }))],
  };
}

/** The lessons of a course have ladders of their own. @param {Offer} offer @param {number} share From 0 to 1, or -1 for the sound. */
export function qualityAt({ playable }, share) {
  const pictures = playable.filter(({ side }) => side);
  return share < 0 || !pictures.length ? playable[0] : pictures[Math.floor(share * (pictures.length - 1))];
}

/** @param {number} bytes */
export const megabytes = (bytes) => Math.max(bytes && 0.1, bytes / 1e6).toFixed(bytes < 99.9e6 ? 1 : 0);
