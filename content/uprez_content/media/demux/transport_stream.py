"""What FFmpeg does not tell about MPEG-TS (ITU-T H.222.0): where it starts, and where its tracks change."""

import re
import zlib
from collections.abc import Iterator
from typing import BinaryIO

PACKET_BYTES = 188
BLOCK_BYTES = 1 << 20
PAT = 0
_PACKETS = re.compile(rb"(?:G[^G].{186}){5}|(?:G[^G].{186}){2,4}\Z", re.S)
_TABLE = re.compile(rb"G[\x40-\x5f].[\x10-\x1f]\x00([\x00\x02]\xb0.)", re.S)  # the start of a PAT or a PMT
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def first_packet(data: bytes) -> int | None:
    """Some servers put a small picture in front, so that the file passes for one. None if there are no packets."""
    found = _PACKETS.search(data)
    return found.start() if found else None


def has_tables(data: bytes) -> bool:
    """Much quicker than opening a file, to rule out that it is MPEG-TS."""
    return _TABLE.search(data) is not None


def track_changes(file: BinaryIO) -> Iterator[int]:
    """Each position from which the programs, or the tracks of one, are others than before."""
    contents: dict[bytes | None, object] = {}
    pat_position = -PACKET_BYTES
    for position, section in _sections(file):
        is_pat = section[0] == PAT
        program, pat_position = None if is_pat else section[3:5], position if is_pat else pat_position
        content = section[8:-4] if is_pat else _tracks(section)
        if contents.get(program, content) != content:
            yield pat_position if position - pat_position < 2 * PACKET_BYTES else position
            contents = {} if is_pat else contents
        contents[program] = content


def _sections(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Every PAT and PMT that fits in one packet, with that packet's position."""
    offset, data = 0, b""
    while block := file.read(BLOCK_BYTES):
        kept = data[-PACKET_BYTES:]
        offset, data = offset + len(data) - len(kept), kept + block
        for found in _TABLE.finditer(data):
            section = data[found.start(1) : found.end() + found[1][2]]
            if found.start() < len(data) - PACKET_BYTES and _is_whole(section):
                yield offset + found.start(), section


def _is_whole(section: bytes) -> bool:
    """Annex A's CRC is zlib's with the bits in the other order."""
    return len(section) >= 12 and zlib.crc32(section.translate(_REVERSED_BITS)) == 0xFFFFFFFF


def _tracks(pmt: bytes) -> set[bytes]:
    """Each track's type and PID (§2.4.4.8)."""
    tracks, at = set(), 12 + int.from_bytes(pmt[10:12]) % 0x1000
    while at + 5 <= len(pmt) - 4:
        tracks.add(pmt[at : at + 3])
        at += 5 + int.from_bytes(pmt[at + 3 : at + 5]) % 0x1000
    return tracks
