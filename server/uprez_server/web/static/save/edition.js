// Whether the server's title has changed since it was saved: its video, or its subtitles.

import { plainUrl } from "../elements.js";
import { recordOf, updateRecord } from "./store.js";
import { FROM_SERVER } from "./transfer.js";

/** A hash of the few small files that name all the others. @param {string} url A title's. @param {(url: string) => Promise<string>} fetchFile */
export async function editionOf(url, fetchFile) {
  const texts = await Promise.all([fetchFile(`${url}master.m3u8`), fetchFile(`${url}title.json`)]);
  for (const [, uri] of texts[0].matchAll(/TYPE=SUBTITLES.*URI="([^"]+)"/g)) {
    texts.push(await fetchFile(plainUrl(uri, url)));
  }
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(texts.join("")));
  return new DataView(digest).getBigUint64(0).toString(16);
}

/** It asks once, and leaves the record alone if there is no answer. @param {string} url */
export async function noticeNewEdition(url) {
  if (recordOf(url)?.state !== "saved") return;
  const edition = await editionOf(url, async (file) => {
    const response = await fetch(file, { headers: FROM_SERVER });
    if (!response.ok || response.redirected) throw new Error(`${response.status} for ${file}`);
    return response.text();
  }).catch(() => {});
  const record = recordOf(url);
  if (edition && record?.state === "saved" && record.edition !== edition) updateRecord(url, { state: "outdated" });
}
