"""A file's packets by number, so that each finds its repaired time again, after a seek too."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from av.container import InputContainer
from numpy.typing import NDArray

from uprez_content.media.demux.container import Span, open_part, read_packets
from uprez_content.media.timestamps.repair import VideoTimes
from uprez_content.media.timestamps.stamps import Times

SEEK_MARGIN_S = 2.0
"""Tracks are interleaved only roughly, and some containers seek only roughly."""
SEEKS_BY_BYTE = ("mpegts", "mpeg")
"""In these, one timestamp may occur many times."""
LOST_PACKETS = 64


class SeekPoint(NamedTuple):
    """A video keyframe, as the container knows it."""

    number: int
    timestamp: int
    position: int


@dataclass(frozen=True)
class Part:
    span: Span | None
    tracks: dict[int, tuple[int, range]]
    """For each track, its stream in this part, and the numbers of its packets here."""
    seek_points: list[SeekPoint]


def fingerprint(packet: av.Packet[Any]) -> int:
    """Tells a packet from the others of its track. Audio frames may share a position, and then differ in time."""
    stamp = packet.dts if packet.stream.type == "audio" or packet.pos is None else None
    return hash((packet.size, packet.pos or 0, stamp or 0))


@dataclass(frozen=True, eq=False)
class FileIndex:
    path: Path
    parts: list[Part]
    video_track: int
    video: VideoTimes
    times_s: dict[int, Times]
    """Of every track's packets, on the repaired clock."""
    fingerprints: dict[int, NDArray[np.int64]]

    def packets(self, track: int, first: int = 0) -> Iterator[tuple[int, av.Packet[Any]]]:
        """A track's packets from number `first` on, each with its number."""
        for part in self.parts:
            if track in part.tracks and first < part.tracks[track][1].stop:
                yield from (item for item in self._part_packets(part, track, first) if item[0] >= first)

    def _part_packets(self, part: Part, track: int, first: int) -> Iterator[tuple[int, av.Packet[Any]]]:
        """From `first` or before. Where a seek fails, reading from the start costs little, as nothing is decoded."""
        stream_index, numbers = part.tracks[track]
        if point := self._seek_point(part, self.times_s[track][first] - SEEK_MARGIN_S):
            with open_part(self.path, part.span) as container:
                if _seek(container, part.tracks[self.video_track][0], point):
                    packets = read_packets(container, container.streams[stream_index])
                    found = self._first_known(packets, track, numbers)
                    if found and found[0] <= first:
                        yield from zip(range(found[0], numbers.stop), chain([found[1]], packets), strict=False)
                        return
        with open_part(self.path, part.span) as container:
            yield from zip(numbers, read_packets(container, container.streams[stream_index]), strict=False)

    def _seek_point(self, part: Part, time_s: float) -> SeekPoint | None:
        earlier = [point for point in part.seek_points[1:] if self.video.times_s[point.number] <= time_s]
        return earlier[-1] if earlier else None

    def _first_known(
        self, packets: Iterator[av.Packet[Any]], track: int, numbers: range
    ) -> tuple[int, av.Packet[Any]] | None:
        known = self.fingerprints[track][numbers.start : numbers.stop]
        for packet in islice(packets, LOST_PACKETS):
            places = np.flatnonzero(known == fingerprint(packet))
            if len(places) == 1:
                return numbers[places[0]], packet
        return None


def _seek(container: InputContainer, video_stream: int, point: SeekPoint) -> bool:
    with contextlib.suppress(av.FFmpegError):
        if container.format.name in SEEKS_BY_BYTE:
            container.seek(point.position, unsupported_byte_offset=True)
        else:
            container.seek(point.timestamp, stream=container.streams[video_stream])
        return True
    return False
