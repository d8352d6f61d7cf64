"""Read and write the boxes of MP4 (ISO/IEC 14496-12 §4.2)."""

import struct
from collections.abc import Iterator


def box(kind: bytes, *parts: bytes) -> bytes:
    return b"".join([struct.pack(">I4s", 8 + sum(map(len, parts)), kind), *parts])


def full_box(kind: bytes, *parts: bytes, version: int = 0, flags: int = 0) -> bytes:
    return box(kind, struct.pack(">I", version << 24 | flags), *parts)


def children(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Each box's kind and body. Raises `ValueError` or `struct.error` if one is not whole."""
    at = 0
    while at < len(data):
        size, kind = struct.unpack_from(">I4s", data, at)
        if not 8 <= size <= len(data) - at:
            raise ValueError("a box is not whole")
        yield kind, data[at + 8 : at + size]
        at += size


def bodies(data: bytes, kind: bytes) -> list[bytes]:
    return [body for its_kind, body in children(data) if its_kind == kind]


def inside(data: bytes, *path: bytes) -> bytes:
    """The body of the first box at that path. Raises `IndexError` if there is none."""
    for kind in path:
        data = bodies(data, kind)[0]
    return data
