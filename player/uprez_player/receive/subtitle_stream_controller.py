"""Load one subtitle rendition's WebVTT segments for the video that has been received. Video never waits for it."""

import asyncio
from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING

from uprez_content.media.timestamps.stamps import unwrapped
from uprez_content.subtitles.cue import Cue, in_order
from uprez_content.system.errors import UprezError
from uprez_player.receive.back_buffer import BackBuffer
from uprez_player.receive.buffer import Received
from uprez_player.receive.errors import retry_after_s
from uprez_player.receive.hls.playlist import Rendition, Segment
from uprez_player.receive.hls.renditions import counterpart
from uprez_player.receive.hls.track import Track
from uprez_player.receive.limits import MAX_CUES, MAX_SUBTITLE_BYTES
from uprez_player.receive.segment_request import FetchContext, first_timestamp_s

if TYPE_CHECKING:
    from uprez_content.subtitles.webvtt import WebVtt

POLL_S = 0.1
RETRY_S = 2.0
MOST_TRIES = 3
SAME_SHIFT_S = 0.25
"""A cue that spans segments is in each of them, and must get the same times from each."""


class SubtitleStreamController:
    def __init__(self, context: FetchContext, rendition: Rendition, videos: BackBuffer) -> None:
        self._context, self._rendition, self._videos = context, rendition, videos
        self.cues: tuple[Cue, ...] = ()
        """In the playlist's time. Any thread may read it."""
        self._loaded: set[tuple[str, int]] = set()
        self._failures: Counter[str] = Counter()
        self._shift_s = 0.0

    async def run(self) -> None:
        while True:
            for video in self._videos.segments:
                if url := counterpart(video.rung.subtitles, self._rendition).url:
                    await self._load_for(video, url)
            await asyncio.sleep(POLL_S)

    async def _load_for(self, video: Received, playlist_url: str) -> None:
        if self._failures[playlist_url] >= MOST_TRIES:
            return
        try:
            track = await self._context.stream.playlists.track(playlist_url)
        except UprezError as error:
            return await self._failed(playlist_url, error)
        del self._failures[playlist_url]
        for segment in _segments_for(track, video.segment):
            key, url = (playlist_url, segment.index), segment.resource.url
            if key not in self._loaded and self._failures[url] < MOST_TRIES:
                try:
                    await self._load(segment, video)
                except UprezError as error:
                    return await self._failed(url, error)
                self._loaded.add(key)

    async def _failed(self, url: str, error: UprezError) -> None:
        self._failures[url] += 1
        if self._failures[url] == MOST_TRIES:
            self._context.notify("warning", f"a gap in the subtitles {self._rendition.name!r}: {error}")
        await self._context.clock.sleep(max(RETRY_S, retry_after_s(error)))

    async def _load(self, segment: Segment, video: Received) -> None:
        context = self._context
        body = await context.client.get(segment.resource, MAX_SUBTITLE_BYTES)
        data = await context.loader.assemble(segment, body.data, None, hashed=False)
        if not data.strip():
            return
        parsed = await asyncio.to_thread(_parse, data)
        if parsed.damaged_lines:
            context.notify("warning", f"{segment.resource.url}: left out {len(parsed.damaged_lines)} damaged cues")
        if parsed.cues:
            shift_s = await self._shift_for(parsed, b"X-TIMESTAMP-MAP" in data, segment, video)
            self._shift_s = self._shift_s if abs(shift_s - self._shift_s) < SAME_SHIFT_S and self.cues else shift_s
            self.cues = await asyncio.to_thread(_merged, self.cues, parsed.cues, self._shift_s)

    async def _shift_for(self, parsed: "WebVtt", has_map: bool, segment: Segment, video: Received) -> float:
        """What turns a cue's time into the playlist's. RFC 8216 §3.5 ties it to the video's timestamps."""
        first_s = parsed.cues[0].start_s
        if not has_map and all(cue.start_s <= segment.end_s and cue.end_s >= segment.start_s for cue in parsed.cues):
            return 0.0  # FFmpeg writes no map, and counts cues from the playlist's start
        origin_s = await first_timestamp_s(self._context.demux_for(video.rung), video.data) or 0.0
        return video.segment.start_s + unwrapped(first_s + parsed.offset_s, origin_s) - origin_s - first_s


def _parse(data: bytes) -> "WebVtt":
    from uprez_content.subtitles.webvtt import parse_segment  # slow to import, and most sessions have no subtitles

    return parse_segment(data)


def _segments_for(track: Track, video: Segment) -> list[Segment]:
    """Those that can be placed by this video's timestamps, which hold only up to a discontinuity."""
    margin_s = 0.0 if track.aligned else track.playlist.target_s
    near = [each for each in track.between(video.start_s - margin_s, video.end_s + margin_s) if not each.gap]
    same_clock = [each for each in near if each.discontinuity_sequence == video.discontinuity_sequence]
    return same_clock or [each for each in near if each.start_s <= video.start_s + video.duration_s / 2 < each.end_s]


def _merged(known: tuple[Cue, ...], new: tuple[Cue, ...], shift_s: float) -> tuple[Cue, ...]:
    moved = (replace(cue, start_s=round(cue.start_s + shift_s, 3), end_s=round(cue.end_s + shift_s, 3)) for cue in new)
    return in_order((*known, *moved))[-MAX_CUES:]
