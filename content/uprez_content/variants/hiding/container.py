"""The hidden-parameter file, format 1: a header, numbered sections, and their CRC-32 (docs/reference/formats.md)."""

import enum
import struct
import zlib
from collections import defaultdict
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uprez_content.system.errors import InputError
from uprez_content.variants.hiding.bits import Bits, Cursor, DamagedError

MAGIC = b"UPHD"
FORMAT_VERSION = 1
MAX_SIDE = 16_384
MAX_PIXELS = 40_000_000
MAX_FILE_BYTES = 256 << 20
QUALITY_RANGE = (1, 100)
BIT_SECTIONS = 4
"""Sections numbered below this hold raw bits. The others hold byte symbols, Huffman-coded as DEFLATE."""

_HEADER = struct.Struct(">4sBBHHBBB")
_SECTION = struct.Struct(">BI")


class Codec(enum.IntEnum):
    JPEG = 1
    FRACTAL = 2
    VQ = 3
    MOTION = 4


@dataclass(frozen=True)
class Header:
    codec: Codec
    width: int
    height: int
    planes: int
    quality: int
    hidden: int
    """How many bits each choice hides; 0 is hiding off."""

    def __post_init__(self) -> None:
        if (
            not (0 < min(self.width, self.height) <= max(self.width, self.height) <= MAX_SIDE)
            or self.width * self.height > MAX_PIXELS
        ):
            raise InputError(
                f"a picture of {self.width}x{self.height} is beyond the limit of "
                f"{MAX_PIXELS // 10**6} megapixels and {MAX_SIDE} a side"
            )
        if self.planes not in (1, 3) or not 1 <= self.quality <= 100 or not 0 <= self.hidden <= 6:
            raise InputError("the quality must be from 1 to 100, and the hidden bits from 0 to 6")

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """Rows and columns of each plane."""
        return [(self.height, self.width), *[((self.height + 1) // 2, (self.width + 1) // 2)] * (self.planes - 1)]


class Writer:
    def __init__(self, header: Header) -> None:
        self.header = header
        self._parts: dict[int, list[NDArray[np.uint8]]] = defaultdict(list)

    def add(self, section: int, values: Bits | NDArray[Any]) -> None:
        self._parts[section].append(values.astype(np.uint8).ravel())

    def to_bytes(self) -> bytes:
        data = _HEADER.pack(MAGIC, FORMAT_VERSION, *astuple(self.header))
        for section, parts in sorted(self._parts.items()):
            if len(values := np.concatenate(parts)):
                body = np.packbits(values).tobytes() if section < BIT_SECTIONS else _deflate(values.tobytes())
                data += _SECTION.pack(section, len(body)) + body
        return data + struct.pack(">I", zlib.crc32(data))


def _deflate(data: bytes) -> bytes:
    """Huffman codes alone suit most sections; those with long runs gain from the rest of DEFLATE."""
    packers = (
        zlib.compressobj(9, wbits=-15, memLevel=9, strategy=strategy) for strategy in (zlib.Z_HUFFMAN_ONLY, zlib.Z_RLE)
    )
    return min((packer.compress(data) + packer.flush() for packer in packers), key=len)


class Reader:
    def __init__(self, data: bytes) -> None:
        if not data.startswith(MAGIC):
            raise InputError("it is not a file from uprez hide")
        if len(data) < _HEADER.size + 4:
            raise DamagedError("it ends in its header")
        _, version, codec, *fields = _HEADER.unpack_from(data)
        if zlib.crc32(data[:-4]) != int.from_bytes(data[-4:]):
            raise DamagedError("its checksum is wrong")
        if version != FORMAT_VERSION or codec not in list(Codec):
            raise InputError(f"its format ({version}, codec {codec}) needs a newer uprez")
        self.header = Header(Codec(codec), *fields)
        self._cursors: dict[int, Cursor] = defaultdict(lambda: Cursor(np.zeros(0, np.uint8)))
        at, room = _HEADER.size, MAX_FILE_BYTES
        while at < len(data) - 4:
            section, length = _SECTION.unpack(data[at : at + _SECTION.size].ljust(_SECTION.size, b"\xff"))
            body, at = data[at + _SECTION.size : at + _SECTION.size + length], at + _SECTION.size + length
            if at > len(data) - 4:
                raise DamagedError
            values = np.frombuffer(body if section < BIT_SECTIONS else _inflate(body, room), np.uint8)
            room -= len(values)
            self._cursors[section] = Cursor(np.unpackbits(values) if section < BIT_SECTIONS else values)

    def __getitem__(self, section: int) -> Cursor:
        return self._cursors[section]


def _inflate(body: bytes, room: int) -> bytes:
    inflater = zlib.decompressobj(-15)
    try:
        data = inflater.decompress(body, max(1, room))
    except zlib.error as error:
        raise DamagedError from error
    if not inflater.eof:
        raise DamagedError
    return data
