"""Seeded random seeks in a title, by a page or by FFmpeg, and what went wrong. The tests use them too."""

import io
import json
import random
import re
from bisect import bisect_right
from functools import cache
from pathlib import Path
from typing import Any

import av
import m3u8

from uprez_content.title.manifest import MANIFEST_NAME, MASTER_NAME, REORDER_FRAMES, SESSION_DATA_ID, Manifest

LIMIT_S = 40
"""A seek that takes longer has hung."""
SHOWN_SLACK_S = 0.5
"""A loaded machine may show a frame so late, or tell of it so late."""
WALK = """async ([timesS, limitS]) => {
    const video = document.querySelector("video");
    const until = async (isDone, mostS) => {
        const startedMs = performance.now();
        while (!isDone() && performance.now() - startedMs < 1000 * mostS) await new Promise((go) => setTimeout(go, 20));
        return isDone() ? (performance.now() - startedMs) / 1000 : null;
    };
    // Chromium may not tell of the first frame after a seek, and Firefox's VideoFrame does not have the frame's time.
    let toldS = -1;
    const watch = (_, { mediaTime }) => {
        toldS = mediaTime;
        video.requestVideoFrameCallback(watch);
    };
    video.requestVideoFrameCallback(watch);
    const shownS = () => {
        if (!window.chrome || !video.videoWidth || video.readyState < 2) return toldS;
        const frame = new VideoFrame(video);
        frame.close();
        return frame.timestamp / 1e6;
    };
    video.muted = true; // Firefox may have no device to play on
    video.play().catch(() => {});
    await until(() => video.currentTime > 0.3, limitS);
    const seeks = [];
    for (const to_s of timesS) {
        const { buffered } = video;
        const was_buffered = Array.from(buffered).some((_, n) => buffered.start(n) <= to_s && to_s < buffered.end(n));
        if (video.ended) video.play().catch(() => {});
        video.currentTime = to_s;
        const took_s = await until(() => !video.seeking && (video.currentTime > to_s + 0.1 || video.ended), limitS);
        await until(() => video.currentTime > to_s + 0.3 || video.ended, 1);
        const { currentTime: at_s, duration: duration_s } = video;
        seeks.push({ to_s, took_s, at_s, duration_s, was_buffered, rung: uprez.stats().rung_name, shown_s: shownS() });
    }
    return seeks;
}"""

Seek = dict[str, Any]


def manifest_of(title: Path) -> Manifest:
    return Manifest.from_bytes((title / MANIFEST_NAME).read_bytes())


def seek_times(title: Path, count: int, seed: int = 0) -> list[float]:
    """The first is to the very end, before that has been fetched."""
    duration_s, chance = manifest_of(title).duration_s, random.Random(seed)
    return [duration_s, *(round(chance.uniform(0, duration_s), 3) for _ in range(count - 1))]


def walk(times_s: list[float]) -> str:
    """An expression for the title's page, which comes to a list of seeks."""
    return f"({WALK})({json.dumps([times_s, LIMIT_S])})"


def disown(title: Path) -> Path:
    """Makes a copy of a title pass for other people's HLS, which the page gives to hls.js."""
    master = title / MASTER_NAME
    master.write_text(master.read_text().replace(SESSION_DATA_ID, "other"))
    return title


def keep_lowest_rung(title: Path, codec_prefix: str) -> str:
    """Takes the others out of a copy's master playlist."""
    rungs = [rung for rung in manifest_of(title).rungs if (rung.codecs or "").startswith(codec_prefix)]
    name, master = min(rungs, key=lambda rung: rung.average_bps).name, title / MASTER_NAME
    master.write_text(re.sub(rf"#EXT-X-STREAM-INF:.*\n(?!{re.escape(name)}/).*\n", "", master.read_text()))
    return name


def open_rung(rung: Path) -> av.container.InputContainer:
    playlist = m3u8.loads((rung / "index.m3u8").read_text())
    names = [playlist.segment_map[0].uri, *(segment.uri for segment in playlist.segments)]
    return av.open(io.BytesIO(b"".join((rung / name).read_bytes() for name in names)), "r")


@cache
def frame_starts_s(rung: Path) -> list[float]:
    with open_rung(rung) as container:
        return sorted(float(each.pts * each.time_base) for each in container.demux(video=0) if each.pts is not None)


def faults(title: Path, seeks: list[Seek], next_will_do: bool = False) -> list[str]:
    """Now and then, after a seek into a long frame, Chromium shows the next one. `next_will_do` lets that pass."""
    manifest, found = manifest_of(title), []
    for seek in seeks:
        if seek["took_s"] is None:
            found.append(f"hung: {seek}")
        elif abs(seek["duration_s"] - manifest.duration_s) > 1 or not -0.2 < seek["at_s"] - seek["to_s"] < 2:
            found.append(f"wrong length or place: {seek}")
        elif manifest.rungs and seek["at_s"] < seek["duration_s"]:
            starts_s = frame_starts_s(title / seek["rung"])
            due_s = starts_s[max(0, bisect_right(starts_s, seek["at_s"] - SHOWN_SLACK_S) - 1)]
            shift_s = REORDER_FRAMES / manifest.fps + 0.01  # hls.js moves the first frame to zero
            following = starts_s[bisect_right(starts_s, seek["to_s"] + shift_s) :][:1] if next_will_do else []
            if not due_s - shift_s <= seek["shown_s"] <= max([seek["at_s"] + SHOWN_SLACK_S, *following]) + 0.001:
                found.append(f"wrong frame: {seek}")
    return found


def ffmpeg_faults(title: Path, rung: str, times_s: list[float]) -> list[str]:
    """As a player built on FFmpeg seeks: back to a keyframe, and on to the frame that is due, and its audio."""
    manifest, starts_s, found = manifest_of(title), frame_starts_s(title / rung), []
    place = [each.uri.split("/")[0] for each in m3u8.loads((title / MASTER_NAME).read_text()).playlists].index(rung)
    with av.open(str(title / MASTER_NAME)) as container:
        video = container.streams.video[place]
        streams = [video, *container.streams.audio]
        lead_s = REORDER_FRAMES / manifest.fps  # FFmpeg takes segments to begin so much sooner than they do
        last_s = manifest.duration_s - 0.01  # FFmpeg refuses a seek to the very end
        for time_s in (min(each, last_s) for each in times_s):
            due_s = starts_s[max(0, bisect_right(starts_s, time_s) - 1)]
            container.seek(round(max(time_s, due_s) / (video.time_base or 1)), stream=video)
            is_shown, is_heard = False, len(streams) == 1
            for frame in container.decode(streams):
                is_shown |= isinstance(frame, av.VideoFrame) and due_s - 1e-3 < frame.time <= time_s + lead_s
                is_heard |= isinstance(frame, av.AudioFrame) and abs((frame.time or 0) - time_s) < 0.2
                is_past = isinstance(frame, av.VideoFrame) and not is_shown and frame.time > due_s
                if is_past or (is_shown and is_heard):
                    break
            if not (is_shown and is_heard):
                found.append(f"no {'audio' if is_shown else 'frame'} at {time_s} s")
    return found
