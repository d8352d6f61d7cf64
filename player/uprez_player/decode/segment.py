"""Decode one segment. Its frames depend on bytes alone, which is what lets `measure` rebuild them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from uprez_content.media.frame import Frame
from uprez_content.media.timestamps import TIMELINE_VERSION
from uprez_content.system.errors import StreamError
from uprez_content.variants.interface import VariantSegment, open_variant_segment
from uprez_player.decode.container_segment import ContainerSegment as ContainerSegment
from uprez_player.decode.demux import AudioPackets, Packets

BLANK_SIZE = (640, 360)
AUDIO_TICK_S = 0.1


class DemuxedSegment(Protocol):
    """A segment whose packets have been read. Times are those of the stream's own clock."""

    origin_s: float
    """The earliest time in its own packets."""
    times_s: list[float]
    """Of the frames to expect."""
    frame_s: float
    """The length of a tick."""
    ticks: Sequence[int]
    """How many each frame lasts. Empty if that is one for all."""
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
    data: bytes,
    before: Sequence[bytes] = (),
    *,
    version: int = TIMELINE_VERSION,
    audio: str | None = None,
    tick_rate: float | None = None,
) -> DemuxedSegment:
    """`before` are the segments just before it, from one with a keyframe on. `version` is a log's timeline version."""
    segment = open_variant_segment(data)
    return _DemuxedVariant(segment) if segment else ContainerSegment(data, before, version, audio, tick_rate)


def open_audio(data: bytes) -> AudioPackets:
    audio = Packets(data).audio()
    if audio is None:
        raise StreamError("it has no audio")
    return audio


class AudioAlone:
    """A segment of a stream that has no video. One black frame lasts as long as it does."""

    held_s = math.inf
    has_video = has_keyframe = False
    lead: Sequence[bytes] = ()
    parameter_sets: bytes | None = None

    def __init__(self, data: bytes, duration_s: float) -> None:
        audio = open_audio(data)
        self.audio: AudioPackets | None = audio
        self.origin_s = audio.packets[0][0]
        self.times_s = [self.origin_s]
        self.ticks: Sequence[int] = [max(1, round(duration_s / AUDIO_TICK_S))]
        self.frame_s = duration_s / self.ticks[0] or AUDIO_TICK_S

    def frames(self) -> Iterator[tuple[float, Frame]]:
        yield self.origin_s, Frame.from_rgb(np.zeros((*BLANK_SIZE[::-1], 3), np.uint8))


class _DemuxedVariant:
    ticks: Sequence[int] = ()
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
