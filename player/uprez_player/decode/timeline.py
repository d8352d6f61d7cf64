"""Lay a stream's segments end to end on the playback timeline, whatever their own clocks do."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Protocol

from uprez_content.media.audio.samples import SAMPLE_RATE, Samples
from uprez_content.media.frame import Frame
from uprez_content.media.timestamps.jumps import BROADCAST_LEAP_S
from uprez_content.media.timestamps.stamps import unwrapped
from uprez_content.media.tracks.choice import ranked_tracks
from uprez_content.system.errors import InputError, StreamError
from uprez_content.title.manifest import REORDER_FRAMES
from uprez_player.decode.audio_decoder import AudioDecoder
from uprez_player.decode.container_segment import TICK_S, ContainerSegment, RunningDecoder
from uprez_player.decode.segment import AudioAlone, DemuxedSegment, open_audio, open_segment
from uprez_player.receive.buffer import AudioSegment, Received
from uprez_player.receive.hls.renditions import audio_rendition

JUMP_S = 0.5
"""Timestamps that jump by more than this between segments have restarted, whether the playlist says so or not."""
LEAD_BYTES, LEAD_SEGMENTS = 64 << 20, 32


@dataclass(frozen=True, eq=False)
class Placed:
    """A segment with its times on the playback timeline."""

    source: Received
    start_s: float
    end_s: float
    frame_s: float
    """The length of a tick."""
    frames: Iterable[tuple[float, Frame]]
    audio: Iterable[tuple[float, Samples]]
    expected_frames: int
    first: int = 0
    """The first frame's number. Those before it have been placed already, from this rung or another."""
    follows_gap: bool = False
    lead: Sequence[bytes] = ()
    show_s: float | None = None
    """Its start in a live show's own time, which is that of the recording."""
    ticks: Sequence[int] = ()
    """How many each of the segment's frames lasts. Empty if that is one for all."""
    from_s: float = -math.inf
    """Ticks before this have been placed already."""


class Timeline(Protocol):
    def place(self, received: Received) -> Placed:
        """Segments come in the order of play."""


@dataclass(frozen=True)
class _Last:
    received: Received
    origin_s: float
    last_tick_s: float
    end_s: float
    run: tuple[bytes, ...]
    """It and those before it, from the last one with a keyframe."""


class StreamTimeline:
    def __init__(self, parameter_sets: dict[str, bytes] | None = None, audio: str | None = None) -> None:
        """Some encoders send parameter sets only once. They are kept by rung, in a dict that may outlive a seek."""
        self._parameter_sets = {} if parameter_sets is None else parameter_sets
        self._wanted_audio = audio
        self._last: _Last | None = None
        self._offset_s = 0.0
        self._running = RunningDecoder()
        self._audio_decoder = AudioDecoder()
        self._audio_end_s = -math.inf
        self._pieces: list[AudioSegment] = []

    def place(self, received: Received) -> Placed:
        self._pieces += received.audio or ()  # they outlive video that fails
        segment, last = received.segment, self._last
        before = last.run if last and segment.part != 0 and _continues(last.received, received) else ()
        known_sets = self._parameter_sets.get(received.rung.url)
        audio = self._audio_to_find(received)
        demuxed = _opened(received, (known_sets, *before) if known_sets else before, audio)
        if audio and last is None and received.rung.has_video and not received.rung.renditions:
            _check_muxed_audio(demuxed, audio)
        if demuxed.parameter_sets:
            self._parameter_sets[received.rung.url] = demuxed.parameter_sets
        if demuxed.times_s[-1] - demuxed.times_s[0] > 3 * segment.duration_s + BROADCAST_LEAP_S:
            raise StreamError("its timestamps run far beyond its stated length")
        gap_s = _gap_s(last.received, received) if last else 0.0
        offset_s = self._offset_s = self._offset_for(demuxed, received, gap_s)
        from_s = last.last_tick_s - offset_s + demuxed.frame_s / 2 if last and gap_s < 0 else -math.inf
        last_ticks_s = _last_ticks_s(demuxed, received)
        first, last_s = sum(time_s < from_s for time_s in last_ticks_s), demuxed.times_s[len(last_ticks_s) - 1]
        first_s = demuxed.times_s[first] - TICK_S if demuxed.ticks and first < len(last_ticks_s) else from_s
        last_tick_s = last_ticks_s[-1] + offset_s
        run = (received.data,) if demuxed.has_keyframe else (*before, received.data)
        run = run if demuxed.has_video else before
        is_kept = not demuxed.ticks and len(run) <= LEAD_SEGMENTS and sum(map(len, run)) <= LEAD_BYTES
        end_s = last_tick_s + demuxed.frame_s
        self._last = _Last(received, demuxed.origin_s + offset_s, last_tick_s, end_s, run if is_kept else ())
        goes_on = bool(before) if segment.part is not None else last is not None and received.extends(last.received)
        frames = self._frames(demuxed, received, goes_on, last_s)
        start_s = demuxed.times_s[0]
        return Placed(
            received,
            round(start_s + offset_s, 6),
            end_s,
            demuxed.frame_s,
            ((time_s + offset_s, frame) for time_s, frame in frames if time_s >= first_s),
            self._muxed_audio(demuxed) if received.audio is None else self._separate_audio(demuxed, received),
            len(last_ticks_s) - first,
            first,
            gap_s > 0,
            demuxed.lead,
            round(start_s - REORDER_FRAMES / fps, 6) if received.is_show and (fps := received.rung.fps) else None,
            demuxed.ticks,
            from_s + offset_s,
        )

    def _frames(
        self, demuxed: DemuxedSegment, received: Received, goes_on: bool, last_s: float
    ) -> Iterator[tuple[float, Frame]]:
        """Up to the one at `last_s`. A segment that comes bit by bit keeps one decoder, which `goes_on`."""
        frames = demuxed.frames()
        is_partial = received.segment.part is not None or received.until_s is not None
        if (goes_on or is_partial) and isinstance(demuxed, ContainerSegment):
            frames = demuxed.frames_going_on(self._running if goes_on else self._running.reset(), last_s)
        return takewhile(lambda timed: timed[0] < last_s + TICK_S, frames)

    def _audio_to_find(self, received: Received) -> str | None:
        """In the segment. A playlist may name its muxed tracks otherwise than the segments do."""
        rendition = audio_rendition(received.rung, self._wanted_audio)
        return (rendition.language if rendition and not rendition.is_special else None) or self._wanted_audio

    def _offset_for(self, demuxed: DemuxedSegment, received: Received, gap_s: float) -> float:
        """The stream's own clock is followed for as long as it agrees with the last frame or with the playlist."""
        segment, last = received.segment, self._last
        if last is None:
            return segment.start_s - demuxed.origin_s
        by_frames_s = last.end_s + gap_s
        by_playlist_s = last.origin_s + segment.start_s - last.received.segment.start_s
        own_s = unwrapped(demuxed.origin_s + self._offset_s, by_frames_s)
        agrees = min(abs(own_s - by_frames_s), abs(own_s - by_playlist_s)) <= JUMP_S
        advances = gap_s < 0 or own_s > last.last_tick_s
        return (own_s if agrees and advances and not segment.discontinuity else by_frames_s) - demuxed.origin_s

    def _muxed_audio(self, demuxed: DemuxedSegment) -> Iterator[tuple[float, Samples]]:
        for time_s, samples in self._audio_decoder.decode(demuxed.audio) if demuxed.audio else ():
            yield unwrapped(time_s, demuxed.origin_s) + self._offset_s, samples

    def _separate_audio(self, demuxed: DemuxedSegment, received: Received) -> Iterator[tuple[float, Samples]]:
        """It shares the video's clock (RFC 8216 §6.2.4). Where it plainly does not, its playlist places it."""
        pieces, self._pieces = self._pieces, []
        for piece in pieces:
            with contextlib.suppress(StreamError):
                audio = open_audio(piece.data)
                listed_s = demuxed.origin_s + self._offset_s + piece.segment.start_s - received.segment.start_s
                start_s = unwrapped(audio.packets[0][0] + self._offset_s, listed_s)
                slack_s = 2 * max(piece.segment.duration_s, received.segment.duration_s) + JUMP_S
                if not audio.timed or abs(start_s - listed_s) > slack_s:
                    follows = abs(listed_s - self._audio_end_s) < JUMP_S and not piece.segment.discontinuity
                    start_s = self._audio_end_s if follows else listed_s
                for time_s, samples in self._audio_decoder.decode(audio):
                    placed_s = time_s - audio.packets[0][0] + start_s
                    self._audio_end_s = placed_s + len(samples) / SAMPLE_RATE
                    yield placed_s, samples


def _opened(received: Received, before: Sequence[bytes], audio: str | None) -> DemuxedSegment:
    if received.rung.has_video:
        return open_segment(received.data, before, audio=audio, tick_rate=received.tick_rate)
    return AudioAlone(received.data, received.segment.duration_s)


def _last_ticks_s(demuxed: DemuxedSegment, received: Received) -> list[float]:
    """For each frame that can play by now, when its last tick starts."""
    ticks = demuxed.ticks or [1] * len(demuxed.times_s)
    all_s = [time_s + (count - 1) * demuxed.frame_s for time_s, count in zip(demuxed.times_s, ticks, strict=True)]
    until_s = math.inf if received.last else demuxed.held_s
    if received.until_s is not None:
        until_s = demuxed.origin_s + received.until_s - received.segment.start_s - demuxed.frame_s / 2
    return [time_s for time_s in all_s if time_s < until_s] or all_s


def _continues(last: Received, received: Received) -> bool:
    a, b = last.segment, received.segment
    return last.rung.url == received.rung.url and b.follows(a) and a.init == b.init and not b.discontinuity


def _gap_s(last: Received, received: Received) -> float:
    """The time that the playlists leave out between two segments; below zero where rungs' grids overlap."""
    gap_s = received.segment.start_s - last.end_s
    rounding = received.segment.index == last.segment.index + 1 and abs(gap_s) < min(
        JUMP_S, last.segment.duration_s / 4
    )
    return 0.0 if rounding or abs(gap_s) < 1e-3 else gap_s


def _check_muxed_audio(demuxed: DemuxedSegment, wanted: str) -> None:
    tracks = demuxed.audio_tracks if isinstance(demuxed, ContainerSegment) else []
    if not ranked_tracks(tracks, wanted):
        offered = ", ".join(map(str, tracks)) or "none to choose from"
        raise InputError(f"the stream has no sound track {wanted!r}; it has {offered}")
