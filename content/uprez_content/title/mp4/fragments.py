"""Where the samples of a fragmented MP4 lie, and when they play (ISO/IEC 14496-12 §8.8). No sample is read."""

import os
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from uprez_content.title.mp4.boxes import bodies, children, inside

VIDEO, AUDIO = b"vide", b"soun"
MAX_RUN_SAMPLES = 1 << 20
NOT_A_KEYFRAME = 0x10000
DURATION, SIZE, FLAGS, COMPOSITION_OFFSET = range(4)
"""The columns of a run's samples, in the order that `trun` has them."""


@dataclass(frozen=True)
class TrackFormat:
    handler: bytes
    timescale: int
    sample_entry: bytes
    size: tuple[int, int] = (0, 0)
    defaults: tuple[int, ...] = (0, 0, 0)


@dataclass(frozen=True)
class Run:
    """Samples of one track that lie together in a file."""

    format: TrackFormat
    offset: int
    first_dts: int
    samples: NDArray[np.int64]

    @property
    def size_bytes(self) -> int:
        return int(self.samples[:, SIZE].sum())


def read_formats(init: bytes) -> dict[int, TrackFormat]:
    """By the track's number."""
    moov = inside(init, b"moov")
    defaults = {
        row[0]: row[2:] for row in (struct.unpack(">4x5I", each) for each in bodies(inside(moov, b"mvex"), b"trex"))
    }
    formats = {}
    for trak in bodies(moov, b"trak"):
        header, media = inside(trak, b"tkhd"), inside(trak, b"mdia")
        number, timescale = (
            struct.unpack_from(">I", each, 20 if each[0] else 12)[0] for each in (header, inside(media, b"mdhd"))
        )
        if not timescale:
            raise ValueError("a track has no timescale")
        entry = inside(media, b"minf", b"stbl", b"stsd")[8:]
        size = struct.unpack(">H2xH2x", header[-8:])
        formats[number] = TrackFormat(inside(media, b"hdlr")[8:12], timescale, entry, size, defaults[number])
    return formats


def read_runs(segment: BinaryIO, formats: Mapping[int, TrackFormat]) -> Iterator[Run]:
    at, end = 0, segment.seek(0, os.SEEK_END)
    while at < end:
        segment.seek(at)
        size, kind = struct.unpack(">I4s", segment.read(8))
        if not 8 <= size <= end - at:
            raise ValueError("a box is not whole")
        for traf in bodies(segment.read(size - 8), b"traf") if kind == b"moof" else ():
            for run in _runs_of(traf, at, formats):
                if not 0 <= run.offset <= end - run.size_bytes:
                    raise ValueError("a fragment's samples lie outside it")
                yield run
        at += size


def _runs_of(traf: bytes, moof_offset: int, formats: Mapping[int, TrackFormat]) -> Iterator[Run]:
    """Offsets count from the `moof`, as in all that uprez writes."""
    header, time = inside(traf, b"tfhd"), inside(traf, b"tfdt")
    flags, number, *stated = struct.unpack(f">{len(header) // 4}I", header)
    if flags & 0x1:
        raise ValueError("a fragment has an offset of its own")
    track, values = formats[number], stated[bool(flags & 0x2) :]
    defaults = [values.pop(0) if flags & bit else usual for bit, usual in zip((8, 16, 32), track.defaults, strict=True)]
    dts, offset = int.from_bytes(time[4:]), moof_offset
    for body in (body for kind, body in children(traf) if kind == b"trun"):
        flags, count = struct.unpack_from(">II", body)
        if count > MAX_RUN_SAMPLES:
            raise ValueError("a fragment has too many samples")
        words = np.frombuffer(body, ">i4", offset=8)
        if flags & 0x1:
            offset, words = moof_offset + int(words[0]), words[1:]
        samples = np.tile(np.array([*defaults, 0], np.int64), (count, 1))
        if flags & 0x4:
            samples[:1, FLAGS], words = words[0], words[1:]
        columns = [column for column in range(4) if flags & 0x100 << column]
        samples[:, columns] = words.reshape(count, len(columns))
        if (samples[:, :FLAGS] < 0).any():
            raise ValueError("a sample has a negative size or duration")
        if count:
            yield (run := Run(track, offset, dts, samples))
            offset, dts = offset + run.size_bytes, dts + int(samples[:, DURATION].sum())
