"""While a rung is encoded, decode it too, and pair one frame in ten with its source."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import av

from uprez_content.media.frame import Frame, Plane, Size
from uprez_content.media.scale import even_size, shrink
from uprez_content.title.hints import BLOCK_FRAMES

MAX_SOURCE_SIDE = 1080


@dataclass(frozen=True, eq=False)
class Sample:
    index: int
    before: Plane
    source: Plane
    after: Plane
    decoded: Plane


def viewing_size(source: Size) -> Size:
    """The size at which quality is judged: the source's own, up to 1080p."""
    return even_size(source, min(1, MAX_SOURCE_SIDE / min(source)))


class Sampler:
    """Holds source frames only until the encoder has caught up with them."""

    def __init__(self, decoder: av.VideoCodecContext, frames: int) -> None:
        self._decoder = decoder
        self._frames = frames
        self._sources: dict[int, Plane] = {}
        self._waiting: dict[int, Plane] = {}
        self._decoded = 0

    def _middle_of_block(self, index: int) -> int:
        start = index - index % BLOCK_FRAMES
        return start + max(0, min(BLOCK_FRAMES, self._frames - start) - 1) // 2

    def add_source(self, index: int, frame: Frame) -> None:
        if abs(index - self._middle_of_block(index)) <= 1:
            self._sources[index] = shrink(frame, viewing_size(frame.size)).y

    def add_packet(self, packet: av.Packet[av.VideoStream] | None) -> Iterator[Sample]:
        """`None` ends the stream."""
        for picture in self._decoder.decode(packet):
            if self._decoded == self._middle_of_block(self._decoded):
                self._waiting[self._decoded] = Frame.from_av(picture).y
            self._decoded += 1
        for index in [index for index in self._waiting if packet is None or index + 1 in self._sources]:
            source = self._sources.pop(index)
            before, after = (self._sources.pop(index + step, source) for step in (-1, 1))
            yield Sample(index, before, source, after, self._waiting.pop(index))
