"""Whether a file ends where its container's framing says that it should."""

import contextlib
import mmap
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from uprez_content.media.demux.transport_stream import PACKET_BYTES

MAX_CLUSTER_BYTES = 32 << 20
MAX_PACK_BYTES = 1 << 17
"""A page of Ogg, or a pack of a program stream, is smaller."""
MEDIA_BOXES = (b"moof", b"mdat", b"moov", b"styp", b"sidx", b"mfra")
UNWRITTEN = bytes(64)
"""After a power cut, a file may have its length and not its last data."""
FLV_HEADER_BYTES = 11
OGG_HEADER_BYTES = 27
_CLUSTER = b"\x1f\x43\xb6\x75"
_CLUSTER_START = re.compile(_CLUSTER + rb".{1,8}[\xe7\xbf]", re.S)  # its size, and then its time or its CRC
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")


def is_whole(path: Path, format_name: str) -> bool:
    """True too where there is no way to tell."""
    if check := _CHECKS.get(format_name.partition(",")[0]):
        with contextlib.suppress(OSError, ValueError), _mapped(path) as data:
            return check(data)
    return True


def last_fragment(path: Path) -> int | None:
    """Where an MP4's last `moof` begins."""
    with contextlib.suppress(OSError, ValueError), _mapped(path) as data:
        return max((at for at, kind, _ in _boxes(data) if kind == b"moof"), default=None)
    return None


def _mapped(path: Path) -> mmap.mmap:
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _boxes(data: mmap.mmap) -> Iterator[tuple[int, bytes, bool]]:
    """Each one's position and type, and whether it fits in the file (ISO/IEC 14496-12 §4.2)."""
    at, fits = 0, True
    while fits and at < len(data):
        size, kind = int.from_bytes(data[at : at + 4]), data[at + 4 : at + 8]
        if size == 1:
            size = int.from_bytes(data[at + 8 : at + 16])
        elif size == 0 and kind == b"mdat":
            size = len(data) - at
        yield at, kind, (fits := 8 <= size <= len(data) - at)
        at += size


def _mp4_is_whole(data: mmap.mmap) -> bool:
    boxes = list(_boxes(data))
    (_, kind, fits), has_fragments = boxes[-1], any(each == b"moof" for _, each, _ in boxes)
    if not has_fragments:
        return fits or kind not in MEDIA_BOXES  # phones append data of their own
    return fits and kind != b"moof" and not (kind == b"mdat" and data[-len(UNWRITTEN) :] == UNWRITTEN)


def _matroska_is_whole(data: mmap.mmap) -> bool:
    """From the last cluster on, the elements must end where the file does (RFC 8794 §4)."""
    at, earliest = len(data), max(0, len(data) - MAX_CLUSTER_BYTES)
    while (at := data.rfind(_CLUSTER, earliest, at)) >= 0 and not _CLUSTER_START.match(data[at : at + 13]):
        pass
    end = 0
    while 0 <= at < len(data):
        name_bytes, is_cluster = 9 - data[at].bit_length(), data[at : at + 4] == _CLUSTER
        if name_bytes > 4 or (at := at + name_bytes) >= len(data) or not data[at]:
            return False
        size_bytes = 9 - data[at].bit_length()
        unknown = (1 << 7 * size_bytes) - 1  # as a browser writes a cluster's
        size = int.from_bytes(data[at : at + size_bytes]) & unknown
        end = max(end, at + size_bytes + (0 if size == unknown else size))
        at = at + size_bytes if is_cluster or size == unknown else at + size_bytes + size
    return end <= len(data)


def _flv_is_whole(data: mmap.mmap) -> bool:
    """Each tag is followed by its size."""
    size = int.from_bytes(data[-4:])
    at = len(data) - 4 - size
    return at > 0 and int.from_bytes(data[at + 1 : at + 4]) + FLV_HEADER_BYTES == size


def _transport_stream_is_whole(data: mmap.mmap) -> bool:
    """Its last packets begin where they should. M2TS puts 4 bytes before each, and DVB 16 after."""
    layouts = (PACKET_BYTES, PACKET_BYTES), (PACKET_BYTES, PACKET_BYTES + 4), (PACKET_BYTES + 16, PACKET_BYTES + 16)
    return any(set(data[-last : -last - 3 * step : -step]) == {ord("G")} for last, step in layouts)


def _program_stream_is_whole(data: mmap.mmap) -> bool:
    """Some PES packet must end where the file does, but for an end code or a Video CD's padding."""
    tail = data[-MAX_PACK_BYTES:].removesuffix(b"\0\0\1\xb9")
    ends = (found.end() + int.from_bytes(found[1]) for found in re.finditer(b"\0\0\1[\xbb-\xff](..)", tail, re.S))
    return any(tail[end:] in (b"", bytes(20)) for end in ends if end <= len(tail))


def _ogg_is_whole(data: mmap.mmap) -> bool:
    """Its last page is there, and is marked as a stream's last (RFC 3533 §6)."""
    page = data[data.rfind(b"OggS\0", max(0, len(data) - MAX_PACK_BYTES)) :]
    if len(page) < OGG_HEADER_BYTES:
        return False
    body = OGG_HEADER_BYTES + page[OGG_HEADER_BYTES - 1]
    return bool(page[5] & 4) and body + sum(page[OGG_HEADER_BYTES:body]) <= len(page)


def _asf_is_whole(data: mmap.mmap) -> bool:
    """Its header states its size."""
    at = data.find(_ASF_PROPERTIES, 0, MAX_PACK_BYTES)
    return at < 0 or int.from_bytes(data[at + 40 : at + 48], "little") <= len(data)


def _y4m_is_whole(data: mmap.mmap) -> bool:
    first = data.find(b"\nFRAME\n") + 1
    second = data.find(b"FRAME\n", first + 1)
    return not first or second < 0 or (len(data) - first) % (second - first) == 0


_CHECKS: dict[str, Callable[[mmap.mmap], bool]] = {
    "mov": _mp4_is_whole,
    "matroska": _matroska_is_whole,
    "flv": _flv_is_whole,
    "mpegts": _transport_stream_is_whole,
    "mpeg": _program_stream_is_whole,
    "ogg": _ogg_is_whole,
    "asf": _asf_is_whole,
    "yuv4mpegpipe": _y4m_is_whole,
}
