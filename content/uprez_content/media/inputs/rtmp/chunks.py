"""RTMP's chunk stream, which carries messages in interleaved pieces (Adobe's RTMP 1.0, §5.3)."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from uprez_content.system.errors import LimitError, StreamError

SET_CHUNK_SIZE, ABORT, ACKNOWLEDGEMENT, WINDOW_SIZE, PEER_BANDWIDTH = 1, 2, 3, 5, 6
AUDIO, VIDEO, AMF3_COMMAND, DATA, COMMAND, AGGREGATE = 8, 9, 17, 18, 20, 22
FIRST_CHUNK_BYTES = 128
HEADER_BYTES = (11, 7, 3, 0)
EXTENDED_TIME = 0xFFFFFF
MAX_CHUNK_STREAMS = 64
CONTROL_CHUNK_STREAM, COMMAND_CHUNK_STREAM = 2, 3


class Message(NamedTuple):
    kind: int
    body: bytes
    time_ms: int = 0
    stream: int = 0


def chunked(message: Message) -> bytes:
    number = COMMAND_CHUNK_STREAM if message.kind > PEER_BANDWIDTH else CONTROL_CHUNK_STREAM
    header = bytes([number]) + message.time_ms.to_bytes(3) + len(message.body).to_bytes(3) + bytes([message.kind])
    pieces = (message.body[at : at + FIRST_CHUNK_BYTES] for at in range(0, len(message.body), FIRST_CHUNK_BYTES))
    return header + message.stream.to_bytes(4, "little") + bytes([0xC0 | number]).join(pieces)


@dataclass
class _ChunkStream:
    """What a chunk's header may leave out."""

    time_ms: int = 0
    step_ms: int = 0
    is_extended: bool = False
    length: int = 0
    kind: int = 0
    stream: int = 0
    body: bytearray = field(default_factory=bytearray)


class ChunkReader:
    def __init__(self, limit_bytes: int) -> None:
        self.limit_bytes = limit_bytes
        """For all unfinished messages together."""
        self._chunk_bytes = FIRST_CHUNK_BYTES
        self._streams: dict[int, _ChunkStream] = {}
        self._data = bytearray()
        self._repeats_time = True
        """Whether the peer repeats an extended timestamp in chunks that have no header, as far as is known."""

    def feed(self, data: bytes) -> Iterator[Message]:
        self._data += data
        while self._data and (stream := self._read_chunk()):
            if len(stream.body) == stream.length:
                message = Message(stream.kind, bytes(stream.body), stream.time_ms, stream.stream)
                stream.body.clear()
                self._obey(message)
                yield message

    def _obey(self, message: Message) -> None:
        value = int.from_bytes(message.body[:4])
        if message.kind == SET_CHUNK_SIZE:
            if not 0 < value < 1 << 31:
                raise StreamError(f"it asked for chunks of {value} bytes")
            self._chunk_bytes = value
        elif message.kind == ABORT and value in self._streams:
            self._streams[value].body.clear()

    def _read_chunk(self) -> _ChunkStream | None:
        """None, with nothing changed, until the whole chunk is here."""
        data = self._data
        form, number = divmod(data[0], 64)
        start = {0: 2, 1: 3}.get(number, 1)
        end = start + HEADER_BYTES[form]
        if len(data) < end:
            return None
        number = number if start == 1 else 64 + int.from_bytes(data[1:start], "little")
        stream = self._stream(number)
        header = data[start:end]
        time_ms = int.from_bytes(header[:3]) if form < 3 else stream.step_ms
        is_extended = time_ms == EXTENDED_TIME if form < 3 else stream.is_extended
        if is_extended and form == 3 and stream.body:
            # §5.3.1.3 has the timestamp again here. Its edition of 2009 did not, and encoders follow either.
            coming = data[end : end + 4]
            self._repeats_time = any(each.to_bytes(4).startswith(coming) for each in (stream.step_ms, stream.time_ms))
        if is_extended and (form < 3 or self._repeats_time):
            time_ms = int.from_bytes(data[end : end + 4])
            end += 4
        length = int.from_bytes(header[3:6]) if form < 2 else stream.length
        if form < 2 and stream.body:
            raise StreamError("it began a message inside another")
        if (
            not stream.body
            and length + sum(each.length for each in self._streams.values() if each.body) > self.limit_bytes
        ):
            raise LimitError(f"it sent a message of more than {self.limit_bytes:,} bytes")
        size_bytes = min(self._chunk_bytes, length - len(stream.body))
        if len(data) < end + size_bytes:
            return None
        if not stream.body:
            stream.time_ms = (time_ms + (stream.time_ms if form else 0)) % (1 << 32)
            stream.step_ms = time_ms
        stream.length, stream.is_extended = length, is_extended
        stream.kind = header[6] if form < 2 else stream.kind
        stream.stream = int.from_bytes(header[7:], "little") if form == 0 else stream.stream
        stream.body += data[end : end + size_bytes]
        del data[: end + size_bytes]
        return stream

    def _stream(self, number: int) -> _ChunkStream:
        if number not in self._streams and len(self._streams) >= MAX_CHUNK_STREAMS:
            raise LimitError(f"it opened more than {MAX_CHUNK_STREAMS} chunk streams")
        return self._streams.setdefault(number, _ChunkStream())
