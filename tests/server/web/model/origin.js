// A server of one title or show, behind a link with a rate and outages. A fragment holds a label in place of frames.

import { after, nowS } from "./clock.js";

const FPS = 10;
const LEAD_S = 2 / FPS;
const LATENCY_S = 0.025;
const HEADER_BYTES = 450;
/** Of a playlist's bytes, gzip leaves about this share. */
const COMPRESSED = 0.15;
const AUDIO = { name: "audio", width: 0, height: 0, bps: 12_000 };

function box(type, ...parts) {
  const body = Buffer.concat([Buffer.from(type), ...parts]);
  return Buffer.concat([words(4 + body.length), body]);
}

const words = (...values) => Buffer.from(new Uint32Array(values).buffer).swap32();
const INIT = box("moov", box("trak", box("mdia", box("mdhd", words(0, 0, 0, FPS)))));

function fragment(label, bytes) {
  const [first, count] = [label.startS, label.endS - label.startS].map((seconds) => Math.round(seconds * FPS));
  const times = box("traf", box("tfhd", words(8, 1, 1)), box("tfdt", words(0, first)), box("trun", words(0, count)));
  const text = JSON.stringify(label);
  return Buffer.concat([box("moof", times), box("mdat", Buffer.from(text), Buffer.alloc(Math.round(bytes), " "))]);
}

export const labelOf = (bytes) =>
  JSON.parse(/\{"title".*?\}/.exec(Buffer.from(bytes).toString("latin1", 0, 300)) ?? "null");

export class Title {
  /** `lengthsS` are its segments', over and over. A lesson's audio is a rendition. */
  constructor({ id = "a", durationS = 600, lengthsS = [4], isLesson = false, aspect = 16 / 9, rates, vmaf }) {
    Object.assign(this, { id, durationS, lengthsS, isLesson, aspect, vmaf, pieceS: 2 });
    this.rungs = (rates ?? [30_000, 60_000, 120_000]).map((bps, at) => {
      const height = 144 + 36 * at;
      return { name: `${height}p`, width: Math.round(aspect * height), height, bps };
    });
  }

  get config() {
    const shape = { width: Math.round(720 * this.aspect), height: 720, fps: FPS, duration_s: this.durationS };
    const rest = {
      models: [],
      max_side: { x4: 300, x2: 540 },
      rung_names: this.rungs.map(({ name }) => name),
      audio_bps: { audio: AUDIO.bps },
    };
    return {
      master: "master.m3u8",
      hints: this.vmaf ? "hints.json" : "",
      playlists: {},
      is_live: false,
      show: null,
      ...shape,
      ...rest,
    };
  }

  get master() {
    const audio = this.isLesson ? ',AUDIO="audio"' : "";
    return [
      `#EXT-X-SESSION-DATA:DATA-ID="uprez.title",VALUE="${this.id}"`,
      ...this.rungs.map(({ name, width, height, bps }) => {
        const rate = bps + (this.isLesson ? AUDIO.bps : 0);
        return `#EXT-X-STREAM-INF:BANDWIDTH=${rate},CODECS="av01,opus",RESOLUTION=${width}x${height}${audio}\n${name}/index.m3u8`;
      }),
      this.isLesson ? '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="audio",URI="audio/index.m3u8"' : "",
    ].join("\n");
  }

  /** Each one's start and end. */
  segments(track, untilS = this.durationS) {
    const [lengthsS, spans] = [track === AUDIO ? [10] : this.lengthsS, []];
    for (let startS = 0; startS < untilS; startS = spans.at(-1)[1]) {
      spans.push([startS, Math.min(untilS, startS + lengthsS[spans.length % lengthsS.length])]);
    }
    return spans;
  }

  hints({ bps }, vmaf) {
    const each = (value) => this.segments().map(value);
    return { segment_bytes: each(([startS, endS]) => (bps * (endS - startS)) / 8), vmaf: each(() => 10 * vmaf) };
  }

  playlist(track) {
    const listed = this.segments(track).map(([startS, endS], at) => `#EXTINF:${endS - startS},\n${at}-${this.id}.m4s`);
    const head = `#EXT-X-TARGETDURATION:${Math.max(...this.lengthsS)}\n#EXT-X-PLAYLIST-TYPE:VOD\n#EXT-X-MAP:URI="init.mp4"`;
    return [head, ...listed, "#EXT-X-ENDLIST"].join("\n");
  }

  /** A keyframe has a quarter of its segment's bytes. */
  fragments(track, [fromS, toS]) {
    const { name: rung, width, height, bps } = track;
    return Array.from({ length: Math.ceil((toS - fromS) / this.pieceS) }, (_, at) => {
      const [startS, endS] = [at, at + 1].map((count) => LEAD_S + Math.min(toS, fromS + count * this.pieceS));
      const weightS = 0.75 * (endS - startS) + (at ? 0 : 0.25 * Math.max(this.lengthsS[0], toS - fromS));
      const label = { title: this.id, rung, width, height, startS, endS, isKey: !at || track === AUDIO };
      return fragment(label, (bps * (track === AUDIO ? endS - startS : weightS)) / 8);
    });
  }

  async file(path) {
    if (!path) return JSON.stringify(this.config);
    if (path === "master.m3u8") return this.master;
    if (path === "hints.json")
      return JSON.stringify({ rungs: this.rungs.map((rung, at) => this.hints(rung, this.vmaf[at])) });
    if (path === "title.json") return JSON.stringify({ rungs: this.rungs });
    const [folder, name] = path.split("/");
    const track = [...this.rungs, AUDIO].find((each) => each.name === folder);
    if (!track || name === "init.mp4") return track && INIT;
    if (name === "index.m3u8") return this.playlist(track);
    const [, number, part, id] = /(\d+)(?:\.(\d+))?-(\w+)\.m4s/.exec(name);
    const span = id === this.id && this.segments(track)[number];
    return span && (part ? this.fragments(track, span)[part] : Buffer.concat(this.fragments(track, span)));
  }
}

/** As `uprez live --latency low` writes one, and `uprez serve` gives it out. */
export class Show extends Title {
  static ENCODING_S = 0.4;
  state = "waiting";
  beganS = Infinity;
  #stoppedS = Infinity;

  constructor(settings = {}) {
    super({ rates: [110_000, 165_000, 360_000], ...settings });
    this.pieceS = 0.5;
  }

  begin(agoS = 1) {
    Object.assign(this, { state: "on", beganS: nowS() - agoS });
    return this;
  }

  /** `state` is `ended`, or `stopped` for a show that is killed. */
  stop(state) {
    this.state = state;
    this.#stoppedS = nowS();
  }

  resume() {
    Object.assign(this, { state: "on", beganS: this.beganS + nowS() - this.#stoppedS });
    this.#stoppedS = Infinity;
  }

  get edgeS() {
    return Math.floor((Math.min(nowS(), this.#stoppedS) - this.beganS - Show.ENCODING_S) / this.pieceS) * this.pieceS;
  }

  /** From the publisher to the screen. */
  delayS(timeS) {
    return nowS() - this.beganS - timeS + LEAD_S;
  }

  get config() {
    const show = { state: this.state, id: this.state === "waiting" ? "" : this.id };
    return { ...super.config, duration_s: 60, is_live: this.state === "on", show };
  }

  segments(track) {
    return super.segments(track, this.edgeS);
  }

  playlist(track) {
    const [all, isOn] = [this.segments(track), this.state === "on"];
    const first = Math.max(0, all.length - 16);
    const lines = ["#EXT-X-TARGETDURATION:4", `#EXT-X-MEDIA-SEQUENCE:${first}`, `#UPREZ-START:${4 * first}`];
    if (isOn) lines.push("#EXT-X-SERVER-CONTROL:PART-HOLD-BACK=1.505", "#EXT-X-PART-INF:PART-TARGET=0.5");
    lines.push('#EXT-X-MAP:URI="init.mp4"', "#EXT-X-PROGRAM-DATE-TIME:2026-01-01T00:00:00Z");
    for (const [at, [startS, endS]] of Array.from(all.entries()).slice(first)) {
      for (let part = 0; isOn && at > all.length - 4 && part < 2 * (endS - startS); part++) {
        lines.push(`#EXT-X-PART:DURATION=0.5,URI="p${at}.${part}-${this.id}.m4s"`);
      }
      if (endS - startS === 4 || this.state === "ended") lines.push(`#EXTINF:${endS - startS},\n${at}-${this.id}.m4s`);
    }
    return [...lines, this.state === "ended" ? "#EXT-X-ENDLIST" : ""].join("\n");
  }

  async file(path, query) {
    if (path === "uprez-show.json") {
      const expires_s = this.state === "ended" ? null : 2 * Math.floor(Math.min(nowS(), this.#stoppedS) / 2) + 10;
      return JSON.stringify({
        ...this.config.show,
        state: this.state.replace("stopped", "on"),
        expires_s,
        uplink: this.uplink,
      });
    }
    const isKept = this.beganS < Infinity && path !== "master.m3u8"; // of a show that was killed
    if (path && this.state === "waiting" && !isKept) return undefined;
    const wantedS = query.has("_HLS_msn") ? 4 * query.get("_HLS_msn") + 0.5 * query.get("_HLS_part") : -1;
    while (this.state === "on" && this.edgeS <= wantedS) await after(0.02);
    return super.file(path);
  }
}

export class Origin {
  bps = 1_000_000;
  /** "refused" fails at once, and "silent" holds everything up. */
  outage = "";
  /** Gives a status and a reason for a path that it refuses. */
  refuse = () => undefined;
  requests = [];
  /** The bytes that it has carried. */
  bytes = 0;
  /** The segments that the browser's cache has. */
  #cached = new Set();
  #bookedS = 0;

  constructor(title) {
    this.title = title;
  }

  async #carry(bytes, signal) {
    this.bytes += bytes;
    this.#bookedS = Math.max(this.#bookedS, nowS()) + (8 * bytes) / this.bps;
    await after(this.#bookedS - nowS());
    while (this.outage === "silent" && !signal?.aborted) await after(0.2);
    signal?.throwIfAborted();
    if (this.outage) throw new TypeError("Failed to fetch");
  }

  fetch = async (address, { signal, headers, cache } = {}) => {
    const url = new URL(address);
    if (cache === "only-if-cached" || url.password) throw new TypeError("Failed to fetch");
    const path = url.pathname.split("/title/")[1];
    const isCached = !cache && this.#cached.has(path);
    const carry = (bytes) => (isCached ? after(0.001) : this.#carry(bytes, signal));
    if (!isCached) this.requests.push(path);
    const startTime = 1000 * nowS();
    await after(isCached ? 0 : LATENCY_S);
    const file = this.refuse(path) ? undefined : await this.title.file(path, url.searchParams);
    await carry(HEADER_BYTES);
    const [status, reason] = this.refuse(path) ?? (file ? [headers?.Range ? 206 : 200] : [404, "missing"]);
    let left = Buffer.from(file || "").subarray(Number(/\d+/.exec(headers?.Range) ?? 0));
    const fields = {
      "Content-Length": left.length,
      "Uprez-Reason": reason,
      Date: new Date(1000 * nowS()).toUTCString(),
    };
    const read = async () => {
      const value = new Uint8Array(left.subarray(0, typeof file === "string" ? Infinity : this.bps / 80));
      left = left.subarray(value.length);
      if (value.length) await carry(value.length * (typeof file === "string" ? COMPRESSED : 1));
      else if (status === 200 && /m4s|mp4/.test(path)) this.#cached.add(path);
      if (isCached)
        performance.cacheHits = [
          { name: address, startTime, decodedBodySize: 1, encodedBodySize: 1, transferSize: 0 },
          ...performance.cacheHits.slice(0, 3),
        ];
      return { value, done: !value.length };
    };
    const body = { getReader: () => ({ read }) };
    return {
      status,
      ok: status < 300,
      headers: { get: (name) => fields[name] },
      body,
      json: () => JSON.parse(file),
      text: () => file,
    };
  };
}
