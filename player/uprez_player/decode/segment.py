"""Decode one segment. Its frames depend on bytes alone, which is what lets `measure` rebuild them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Protocol

from uprez_content.media.frame import Frame
from uprez_content.media.timestamps import TIMELINE_VERSION
from uprez_content.system.errors import InputError, StreamError
from uprez_content.variants.hiding.audio import CONFIGURATION, unpack_audio
from uprez_content.variants.hiding.container import MAGIC as HIDDEN_MAGIC
from uprez_content.variants.hiding.motion import Segment as HiddenSegment
from uprez_player.decode.container_segment import ContainerSegment as ContainerSegment
from uprez_player.decode.demux import AudioPackets, Packets


class DemuxedSegment(Protocol):
    """A segment whose packets have been read. Times are those of the stream's own clock."""

    origin_s: float
    """The earliest time in its own packets."""
    times_s: list[float]
    """Of the frames to expect."""
    frame_s: float
    held_s: float
    """Frames from this time on belong after some of the next segment's, so that one gives them."""
    lead: Sequence[bytes]
    """The earlier segments, and the parameter sets, that its frames depend on."""
    has_video: bool
    """False if it holds only audio, under a still picture."""
    has_keyframe: bool
    parameter_sets: bytes | None
    """To put among the segments before a later one, in case that has none of its own."""
    audio: AudioPackets | None

    def frames(self) -> Iterator[tuple[float, Frame]]: ...


def open_segment(
    data: bytes, before: Sequence[bytes] = (), *, version: int = TIMELINE_VERSION, audio: str | None = None
) -> DemuxedSegment:
    """`before` are the segments just before it, from one with a keyframe on. `version` is a log's timeline version."""
    return _Hidden(data) if data.startswith(HIDDEN_MAGIC) else ContainerSegment(data, before, version, audio)


def open_audio(data: bytes) -> AudioPackets:
    audio = Packets(data).audio()
    if audio is None:
        raise StreamError("it has no audio")
    return audio


class _Hidden:
    """A segment of the hiding variant."""

    held_s, has_video, has_keyframe = math.inf, True, True
    lead: Sequence[bytes] = ()
    parameter_sets: bytes | None = None

    def __init__(self, data: bytes) -> None:
        try:
            self._segment = HiddenSegment(data)
            timing, packets = self._segment.timing, list(unpack_audio(self._segment.audio))
        except InputError as error:
            raise StreamError(str(error)) from error
        self.frame_s, self.origin_s = float(1 / timing.fps), float(timing.first_frame / timing.fps)
        self.times_s = [self.origin_s + at * self.frame_s for at in range(timing.frames)]
        self.audio = AudioPackets("aac", CONFIGURATION, packets) if packets else None

    def frames(self) -> Iterator[tuple[float, Frame]]:
        try:
            yield from zip(self.times_s, self._segment.frames(), strict=False)
        except InputError as error:
            raise StreamError(str(error)) from error
