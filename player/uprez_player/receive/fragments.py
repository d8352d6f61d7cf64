"""Find the whole fragments in a segment of MP4 while it arrives, and how long their frames last (ISO 14496-12 §8.8)."""

import contextlib
import struct
from collections.abc import Iterator

MAX_FRAMES = 20_000
MAX_BYTES = 32 << 20
"""Beyond either, the rest of a segment plays only once it is whole."""


class FragmentIndex:
    """It stays empty for anything but one track of fragmented MP4."""

    def __init__(self, init: bytes) -> None:
        self.fragments = 0
        self.size_bytes = 0
        self.frame_ends_s: list[float] = []
        """From the segment's start."""
        self._timescale = _lone_timescale(init)

    @property
    def is_usable(self) -> bool:
        return self._timescale > 0

    def extend(self, body: bytes | bytearray) -> bool:
        """`body` is all that has come so far. Returns whether it holds new fragments."""
        count, durations = self.fragments, list[int]()
        with contextlib.suppress(struct.error, ValueError):
            for kind, start, end in _boxes(body, self.size_bytes, min(len(body), MAX_BYTES)) if self.is_usable else ():
                if kind == b"moof":
                    durations = _durations(body, *_find(body, start, end, b"traf"), MAX_FRAMES - len(self.frame_ends_s))
                elif kind == b"mdat" and durations:
                    for duration in durations:
                        self.frame_ends_s.append(sum(self.frame_ends_s[-1:]) + duration / self._timescale)
                    self.fragments += 1
                    self.size_bytes = end
                    durations = []
        return self.fragments > count


def _boxes(data: bytes | bytearray, start: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """Each whole box's type, and where its content starts and ends."""
    while start + 8 <= end:
        size, kind = struct.unpack_from(">I4s", data, start)
        if not 8 <= size <= end - start:
            return
        yield kind, start + 8, start + size
        start += size


def _find(data: bytes | bytearray, start: int, end: int, *path: bytes) -> tuple[int, int]:
    """Raises `ValueError` unless exactly one box is there."""
    for wanted in path:
        [(start, end)] = ((first, last) for kind, first, last in _boxes(data, start, end) if kind == wanted)
    return start, end


def _lone_timescale(init: bytes) -> int:
    with contextlib.suppress(struct.error, ValueError):
        start, _ = _find(init, 0, len(init), b"moov", b"trak", b"mdia", b"mdhd")
        [version] = struct.unpack_from("B", init, start)
        return int(struct.unpack_from(">I", init, start + (20 if version else 12))[0])
    return 0


def _durations(data: bytes | bytearray, start: int, end: int, most: int) -> list[int]:
    """Of a track fragment's samples. Each flag adds a field, and so moves those that follow."""
    run, _ = _find(data, start, end, b"trun")
    flags, count = struct.unpack_from(">II", data, run)
    if count > most:
        raise ValueError("too many frames")
    if flags & 0x100:
        first, step = run + 8 + 4 * (flags & 0x5).bit_count(), 4 * (flags & 0xF00).bit_count()
        return [struct.unpack_from(">I", data, first + step * number)[0] for number in range(count)]
    header, _ = _find(data, start, end, b"tfhd")
    [flags] = struct.unpack_from(">I", data, header)
    if not flags & 0x8:
        raise ValueError("no duration is stated")
    return [*struct.unpack_from(">I", data, header + 8 + 8 * (flags & 0x1) + 2 * (flags & 0x2))] * int(count)
