"""Tell which H.264 packets hold only the second field of a frame. Broadcasters code interlaced video that way."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass

import av

SLICE_TYPES, SPS_TYPE = (1, 5), 7
PROFILES_WITH_CHROMA_FORMAT = (44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244)
HEADER_BYTES = 512


class _Bits:
    """Raises ValueError at the end."""

    def __init__(self, unit: bytes) -> None:
        payload = unit[1:].replace(b"\0\0\3", b"\0\0")
        self._bits, self._at = f"{int.from_bytes(payload):0{8 * len(payload)}b}", 0

    def read(self, count: int = 1) -> int:
        self._at += count
        return int(self._bits[self._at - count : self._at], 2)

    def golomb(self, skip: int = 0) -> int:
        """The unsigned Exp-Golomb code after the next `skip` ones."""
        for _ in range(skip + 1):
            value = self.read(2 * (self._bits.index("1", self._at) - self._at) + 1) - 1
        return value


@dataclass(frozen=True)
class _Sequence:
    frame_number_bits: int
    separate_planes: bool
    may_have_fields: bool


class FieldPairs:
    """Give it every packet of a video stream, in order."""

    def __init__(self, stream: av.VideoStream) -> None:
        configuration = stream.codec_context.extradata or b""
        self._is_h264 = stream.codec_context.name == "h264"
        self._length_bytes = configuration[4] % 4 + 1 if configuration[:1] == b"\1" and configuration[8:] else 0
        self._sequence: _Sequence | None = None
        self._first_field: tuple[int, int] | None = None
        if self._is_h264:
            self._field(iter([configuration[8:]]) if self._length_bytes else self._units(configuration))

    def is_second_field(self, packet: av.Packet[av.VideoStream]) -> bool:
        is_progressive = self._sequence is not None and not self._sequence.may_have_fields
        if not self._is_h264 or (is_progressive and not packet.is_keyframe):
            return False
        field = self._field(self._units(bytes(packet)))
        is_second = field is not None and self._first_field == (field[0], 1 - field[1])
        self._first_field = None if is_second else field
        return is_second

    def _units(self, data: bytes) -> Iterator[bytes]:
        """The start of each NAL unit."""
        if not self._length_bytes:
            yield from (data[found.end() : found.end() + HEADER_BYTES] for found in re.finditer(b"\0\0\1", data))
            return
        at = 0
        while (start := at + self._length_bytes) < len(data):
            yield data[start : start + HEADER_BYTES]
            at = start + int.from_bytes(data[at:start])

    def _field(self, units: Iterator[bytes]) -> tuple[int, int] | None:
        """The first slice's frame number and parity, if it is of a field (§7.3.3)."""
        with contextlib.suppress(ValueError):
            for unit in filter(None, units):
                if unit[0] % 32 == SPS_TYPE:
                    self._sequence = _read_sequence(_Bits(unit))
                elif unit[0] % 32 in SLICE_TYPES and self._sequence:
                    bits, sequence = _Bits(unit[:32]), self._sequence
                    bits.golomb(skip=2)
                    if sequence.separate_planes:
                        bits.read(2)
                    number = bits.read(sequence.frame_number_bits)
                    return (number, bits.read()) if sequence.may_have_fields and bits.read() else None
        return None


def _read_sequence(bits: _Bits) -> _Sequence:
    """§7.3.2.1.1, as far as frame_mbs_only_flag."""
    profile, separate_planes = bits.read(24) >> 16, False
    bits.golomb()
    if profile in PROFILES_WITH_CHROMA_FORMAT:
        is_444 = bits.golomb() == 3
        separate_planes = is_444 and bool(bits.read())
        bits.golomb(skip=1)  # the bit depths
        has_scaling_lists = bits.read(2) % 2
        for number in range((12 if is_444 else 8) * has_scaling_lists):
            if bits.read():
                _skip_scaling_list(bits, 16 if number < 6 else 64)
    frame_number_bits, order_type = bits.golomb() + 4, bits.golomb()
    if order_type == 0:
        bits.golomb()
    elif order_type == 1:
        bits.read()
        for _ in range(bits.golomb(skip=2)):
            bits.golomb()
    bits.golomb()  # the number of reference frames
    bits.read()
    bits.golomb(skip=1)  # the size
    return _Sequence(frame_number_bits, separate_planes, not bits.read())


def _skip_scaling_list(bits: _Bits, length: int) -> None:
    scale = 8
    for _ in range(length):
        code = bits.golomb()
        scale = (scale + ((code + 1) // 2 if code % 2 else -code // 2)) % 256
        if scale == 0:
            return
