"""Decode one segment. Its frames depend on bytes alone, which is what lets `measure` rebuild them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Protocol

from uprez_content.media.frame import Frame
from uprez_content.media.timestamps import TIMELINE_VERSION
from uprez_content.system.errors import StreamError
from uprez_content.variants.interface import VariantSegment, open_variant_segment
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
    segment = open_variant_segment(data)
    return _DemuxedVariant(segment) if segment else ContainerSegment(data, before, version, audio)


def open_audio(data: bytes) -> AudioPackets:
    audio = Packets(data).audio()
    if audio is None:
        raise StreamError("it has no audio")
    return audio


class _DemuxedVariant:
    held_s = math.inf
    has_video = has_keyframe = True
    lead: Sequence[bytes] = ()
    parameter_sets: bytes | None = None

    def __init__(self, segment: VariantSegment) -> None:
        self._segment = segment
        self.times_s = segment.times_s
        self.frame_s = segment.frame_s
        self.origin_s = segment.times_s[0]
        packets = segment.aac_packets
        self.audio = AudioPackets("aac", segment.aac_configuration, packets) if packets else None

    def frames(self) -> Iterator[tuple[float, Frame]]:
        return zip(self.times_s, self._segment.frames(), strict=False)
