"""FLV whose tracks begin at any time (Adobe's FLV 10.1, annex E; Enhanced RTMP v2).

A container has only the streams that were there when it was opened. So none is opened before there is video, and when
audio begins later the container ends, and the next one begins at the last keyframe.
"""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from uprez_content.system.errors import InputError

AUDIO, VIDEO, DATA = 8, 9, 18
SIGNATURE = b"FLV\1"
FILE_HEADER = SIGNATURE + b"\5\0\0\0\x09\0\0\0\0"
TAG_HEADER_BYTES, TAG_TRAILER_BYTES = 11, 4
AAC, ENHANCED_AUDIO, AVC, HEVC = 10, 9, 7, 12
KEYFRAME, ENHANCED_VIDEO = 1, 0x80
MULTITRACK = {AUDIO: 5, VIDEO: 6}
CONFIGURATIONS = {AUDIO: (0, 4), VIDEO: (0, 4, 5)}
"""Enhanced RTMP's packet types that describe the stream."""
KEPT_CONFIGURATIONS, KEPT_EARLY_TAGS = 8, 200
EARLY_AUDIO_MS, NOTED_AUDIO_S = 100, 1.5
"""Of the audio before the first picture: how much is passed on, and how much is worth a warning."""
MAX_REPLAY_BYTES = 32 << 20

logger = logging.getLogger(__name__)

Read = Callable[[int], bytes | None]


class Tag(NamedTuple):
    kind: int
    time_ms: int
    body: bytes

    def to_bytes(self) -> bytes:
        time = (self.time_ms % (1 << 32)).to_bytes(4)
        header = bytes([self.kind]) + len(self.body).to_bytes(3) + time[1:] + time[:1] + bytes(3)
        return header + self.body + (TAG_HEADER_BYTES + len(self.body)).to_bytes(TAG_TRAILER_BYTES)

    @property
    def is_configuration(self) -> bool:
        first, second = self.body[:2].ljust(2, b"\xff")
        if self.kind not in CONFIGURATIONS:
            return b"onMetaData" in self.body[:16]
        if first >> 4 == ENHANCED_AUDIO if self.kind == AUDIO else first & ENHANCED_VIDEO:
            packet_type = (second if first & 15 == MULTITRACK[self.kind] else first) & 15
            return packet_type in CONFIGURATIONS[self.kind]
        return second == 0 and (first >> 4 == AAC if self.kind == AUDIO else first & 15 in (AVC, HEVC))

    @property
    def is_keyframe(self) -> bool:
        return self.kind == VIDEO and self.body[0] >> 4 & 7 == KEYFRAME and not self.is_configuration


def warn_of_no_video(name: str) -> None:
    logger.warning("%s sends no video yet, so its audio is left out until it does", name)


def read_exactly(read: Read, size_bytes: int) -> bytes:
    """Fewer only at the end."""
    data = bytearray()
    while len(data) < size_bytes and (piece := read(size_bytes - len(data))):
        data += piece
    return bytes(data)


def read_tags(read: Read) -> Iterator[Tag]:
    """Those that are whole and not empty."""
    while len(header := read_exactly(read, TAG_HEADER_BYTES)) == TAG_HEADER_BYTES:
        size_bytes = int.from_bytes(header[1:4])
        if len(data := read_exactly(read, size_bytes + TAG_TRAILER_BYTES)) < size_bytes:
            return
        if size_bytes:
            yield Tag(header[0], int.from_bytes(header[7:8] + header[4:7]), data[:size_bytes])


class FlvStream:
    """A file for one container after another. `read` has already given the signature."""

    def __init__(self, name: str, read: Read) -> None:
        self.awaits_audio = False
        """Set it once a container has been opened without audio."""
        self.has_new_audio = False
        """Whether that is why the container has ended."""
        self._name = name
        offset = int.from_bytes(read_exactly(read, 5)[1:])
        read_exactly(read, min(offset, MAX_REPLAY_BYTES) - len(SIGNATURE) - 5 + TAG_TRAILER_BYTES)
        self._tags = read_tags(read)
        self._configurations = {kind: deque[Tag](maxlen=KEPT_CONFIGURATIONS) for kind in (DATA, VIDEO, AUDIO)}
        self._replay = bytearray()
        self._unread = bytearray()

    def begin_container(self) -> None:
        """It waits for the first picture."""
        if not self.has_new_audio:
            self._wait_for_video()
        self.awaits_audio = self.has_new_audio = False
        configurations = (tag.to_bytes() for tags in self._configurations.values() for tag in tags)
        self._unread[:] = b"".join([FILE_HEADER, *configurations, self._replay])

    def _wait_for_video(self) -> None:
        early, first_ms, is_noted = deque[Tag](maxlen=KEPT_EARLY_TAGS), None, False
        for tag in self._tags:
            if tag.is_configuration:
                self._keep(tag)
            elif tag.kind == VIDEO:
                self._keep(tag)
                self._replay[:0] = b"".join(
                    each.to_bytes() for each in early if each.time_ms >= tag.time_ms - EARLY_AUDIO_MS
                )
                return
            elif tag.kind == AUDIO:
                early.append(tag)
                first_ms = tag.time_ms if first_ms is None else first_ms
                if not is_noted and (is_noted := tag.time_ms - first_ms > 1000 * NOTED_AUDIO_S):
                    warn_of_no_video(self._name)
        raise InputError("it has no video that can be decoded")

    def _keep(self, tag: Tag) -> None:
        if tag.is_configuration and tag.kind in self._configurations:
            self._configurations[tag.kind].append(tag)
            return
        if tag.is_keyframe or len(self._replay) > MAX_REPLAY_BYTES:
            self._replay.clear()
        self._replay += tag.to_bytes()

    def read(self, size_bytes: int) -> bytes:
        if not self._unread and not self.has_new_audio and (tag := next(self._tags, None)):
            self.has_new_audio = self.awaits_audio and tag.kind == AUDIO
            if self.has_new_audio and not tag.is_configuration:
                self._replay[:0] = tag.to_bytes()  # where the next container's probe will reach it
            else:
                self._keep(tag)
            self._unread += b"" if self.has_new_audio else tag.to_bytes()
        data = bytes(self._unread[:size_bytes])
        del self._unread[:size_bytes]
        return data
