"""Take one of our own parts apart: a `moof`, and an `mdat` with the video and then the audio (ISO/IEC 14496-12)."""

import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from uprez_content.system.errors import InputError

MOST_SAMPLES = 10_000


class TrackRun(NamedTuple):
    """One track's samples in a part. Times are in the track's own units."""

    time_at: int
    """Where `time` is stated."""
    time: int
    data_at: int
    durations: list[int]
    sizes_bytes: list[int]


def _boxes(data: bytes, path: str, start: int = 0, end: int | None = None) -> Iterator[int]:
    """Where the contents begin of each box with a path such as `moof/traf`."""
    wanted, _, rest = path.partition("/")
    while start + 8 <= (end or len(data)):
        size, kind = struct.unpack_from(">I4s", data, start)
        if size < 8:
            raise InputError("a part of the show is damaged")
        if kind == wanted.encode():
            yield from _boxes(data, rest, start + 8, start + size) if rest else [start + 8]
        start += size


def _fields(data: bytes, at: int, flags: int, sizes: dict[int, int]) -> tuple[dict[int, int], int]:
    """Those whose flags are set, by flag, and where they end."""
    found = {}
    for flag in (flag for flag in sizes if flags & flag):
        found[flag], at = int.from_bytes(data[at : at + sizes[flag]]), at + sizes[flag]
    return found, at


def _run(data: bytes, header_at: int, time_at: int, run_at: int) -> TrackRun:
    """From `tfhd`, `tfdt` and `trun` (§8.8.7, §8.8.12, §8.8.8)."""
    defaults, _ = _fields(
        data, header_at + 8, int.from_bytes(data[header_at : header_at + 4]), {1: 8, 2: 4, 8: 4, 16: 4}
    )
    flags, count = struct.unpack_from(">II", data, run_at)
    own, at = _fields(data, run_at + 8, flags, {1: 4, 4: 4})
    run = TrackRun(time_at + 4, struct.unpack_from(">Q", data, time_at + 4)[0], own[1], [], [])
    for _ in range(min(count, MOST_SAMPLES)):
        sample, at = _fields(data, at, flags, {0x100: 4, 0x200: 4, 0x400: 4, 0x800: 4})
        run.durations.append(sample[0x100] if 0x100 in sample else defaults[8])
        run.sizes_bytes.append(sample[0x200] if 0x200 in sample else defaults[16])
    return run


def track_runs(part: bytes) -> list[TrackRun]:
    """The video's, and any audio's. Only the `moof` is read."""
    found = (_boxes(part, f"moof/traf/{kind}", 0, int.from_bytes(part[:4])) for kind in ("tfhd", "tfdt", "trun"))
    try:
        if runs := [_run(part, *places) for places in zip(*found, strict=True)]:
            return runs
    except (struct.error, KeyError, ValueError):
        pass
    raise InputError("a part of the show is damaged")


def _timescales(init: bytes) -> list[int]:
    starts = (at + (20 if init[at] else 12) for at in _boxes(init, "moov/trak/mdia/mdhd"))
    return [int.from_bytes(init[at : at + 4]) for at in starts]


def duration_s(init: bytes, part: bytes) -> Fraction:
    return Fraction(sum(track_runs(part)[0].durations), _timescales(init)[0])


def split(part: bytes) -> tuple[bytes, bytes]:
    """The part without its video's samples, which is enough for its audio to be played; and those samples."""
    video = track_runs(part)[0]
    end = video.data_at + sum(video.sizes_bytes)
    return part[: video.data_at] + part[end:], part[video.data_at : end]


def joined(head: bytes, video: bytes) -> bytes:
    at = track_runs(head)[0].data_at
    return head[:at] + video + head[at:]


def shifted(init: bytes, part: bytes, by_s: Fraction) -> bytes:
    moved = bytearray(part)
    for run, timescale in zip(track_runs(part), _timescales(init), strict=False):
        struct.pack_into(">Q", moved, run.time_at, max(0, run.time + round(by_s * timescale)))
    return bytes(moved)


def audio_samples(head: bytes) -> Iterator[tuple[bytes, int, int]]:
    """Each one's data, time and duration."""
    video, *others = track_runs(head)
    for run in others:
        at, time = run.data_at - sum(video.sizes_bytes), run.time
        for size_bytes, duration in zip(run.sizes_bytes, run.durations, strict=True):
            yield head[at : at + size_bytes], time, duration
            at, time = at + size_bytes, time + duration
