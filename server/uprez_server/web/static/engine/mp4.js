// The little that the engine reads of fragmented MP4 (ISO/IEC 14496-12): where fragments end, and their frames' times.

/** @typedef {Uint8Array<ArrayBuffer>} Bytes */

const BOX_HEADER_BYTES = 8;

/** @param {Bytes} bytes */
const viewOf = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** The last may reach past the end. @param {Bytes} bytes */
function* boxes(bytes) {
  for (let start = 0, end = 0; start + BOX_HEADER_BYTES <= bytes.length; start = end) {
    end = start + Math.max(BOX_HEADER_BYTES, viewOf(bytes).getUint32(start));
    const type = String.fromCharCode(...bytes.subarray(start + 4, start + BOX_HEADER_BYTES));
    yield { type, end, body: bytes.subarray(start + BOX_HEADER_BYTES, end) };
  }
}

/** The body of the first box at a path, or nothing. @param {Bytes} bytes @param {string} path */
function boxAt(bytes, path) {
  for (const name of path.split("/")) {
    bytes = Array.from(boxes(bytes)).find(({ type }) => type === name)?.body ?? new Uint8Array();
  }
  return viewOf(bytes);
}

/** @param {Bytes[]} chunks */
export function joinBytes(chunks) {
  const joined = new Uint8Array(chunks.reduce((sum, { length }) => sum + length, 0));
  let at = 0;
  for (const chunk of chunks) {
    joined.set(chunk, at);
    at += chunk.length;
  }
  return joined;
}

/** Cuts a download into fragments as it comes. */
export class FragmentSplitter {
  /** @type {Bytes[]} */
  #chunks = [];
  #missingBytes = 0;

  get heldBytes() {
    return joinBytes(this.#chunks).length;
  }

  /** @param {Bytes} chunk @returns {Bytes[]} The fragments that it makes whole. */
  push(chunk) {
    this.#chunks.push(chunk);
    if ((this.#missingBytes -= chunk.length) > 0) return [];
    const bytes = joinBytes(this.#chunks);
    const fragments = [];
    let start = 0;
    for (const { type, end } of boxes(bytes)) {
      this.#missingBytes = end - bytes.length;
      if (type === "mdat" && end <= bytes.length) fragments.push(bytes.subarray(start, (start = end)));
    }
    this.#chunks = [bytes.subarray(start)];
    return fragments;
  }
}

/**
 * Of the first track, which is the video if there is any. A damaged fragment has none; the browser will complain of it.
 * @param {Bytes} init @param {Bytes} fragment
 * @returns {{startsS: number[], durationS: number}} The starts are on the video element's clock, in decoding order.
 */
export function sampleTimes(init, fragment) {
  const times = { startsS: /** @type {number[]} */ ([]), durationS: 0 };
  try {
    const mdhd = boxAt(init, "moov/trak/mdia/mdhd");
    const timescale = mdhd.getUint32(mdhd.getUint8(0) ? 20 : 12);
    const [tfhd, tfdt, trun] = ["tfhd", "tfdt", "trun"].map((name) => boxAt(fragment, `moof/traf/${name}`));
    const firstS = Number(tfdt.getUint8(0) ? tfdt.getBigUint64(4) : tfdt.getUint32(4)) / timescale;
    const usualDuration = tfhd.getUint32(tfhd.getUint32(0) & 2 ? 12 : 8); // FFmpeg always states one
    const flags = trun.getUint32(0);
    let at = 4;
    const field = (/** @type {number} */ flag) => (flags & flag ? trun.getInt32((at += 4)) : undefined);
    [0x1, 0x4].forEach(field);
    for (let left = Math.min(trun.getUint32(4), fragment.length); left > 0; left--) {
      const [duration = usualDuration, , , offset = 0] = [0x100, 0x200, 0x400, 0x800].map(field);
      times.startsS.push(firstS + times.durationS + offset / timescale);
      times.durationS += duration / timescale;
    }
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
  }
  return times;
}
