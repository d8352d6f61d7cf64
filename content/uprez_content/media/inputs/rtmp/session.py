"""One RTMP connection, without its socket: bytes in, and replies and FLV out (Adobe's RTMP 1.0, §5.2 and §7.2)."""

import io
import os
from collections.abc import Callable
from itertools import islice
from typing import NoReturn

from uprez_content.media.inputs.flv import FILE_HEADER, Tag, read_tags
from uprez_content.media.inputs.rtmp import amf, chunks
from uprez_content.media.inputs.rtmp.chunks import ChunkReader, Message, chunked
from uprez_content.system.errors import StreamError

VERSION = 3
HANDSHAKE_BYTES = 1536
STRANGER_LIMIT_BYTES, PUBLISHER_LIMIT_BYTES = 64 << 10, 32 << 20
"""A stranger may send this much in all, and a publisher this much in unfinished messages."""
WINDOW_BYTES = 2_500_000
DYNAMIC_BANDWIDTH = 2
MEDIA_STREAM = 1
SET_DATA_FRAME = amf.encode("@setDataFrame")

Admit = Callable[[str], str | None]
"""From the path that a client wants to publish at, such as `live/KEY`, why it may not."""


class Session:
    """The caller empties `replies` and `flv`. Enhanced RTMP needs nothing more: FFmpeg reads it from the same tags."""

    def __init__(self, admit: Admit) -> None:
        self.replies = bytearray()
        self.flv = bytearray()
        self.is_publishing = False
        """It has asked to, and has been admitted. The caller then gives the answer, with `start` or `refuse`."""
        self.has_ended = False
        self.media_messages = 0
        self._admit = admit
        self._handshake = b""
        self._reader = ChunkReader(STRANGER_LIMIT_BYTES)
        self._application = ""
        self._received_bytes = 0
        self._acknowledged_bytes = 0

    def feed(self, data: bytes) -> None:
        """Raises `StreamError` if the connection should be closed, once `replies` are sent."""
        self._received_bytes += len(data)
        for message in self._reader.feed(self._after_handshake(data)):
            if message.kind in (chunks.COMMAND, chunks.AMF3_COMMAND):
                self._obey(message.body[message.kind == chunks.AMF3_COMMAND : STRANGER_LIMIT_BYTES])
            elif self.is_publishing:
                for tag in _tags_of(message):
                    self._take(tag)
        if not self.is_publishing and self._received_bytes > STRANGER_LIMIT_BYTES:
            raise StreamError("it did not ask to publish")
        if self._received_bytes - self._acknowledged_bytes >= WINDOW_BYTES // 2:
            self._acknowledged_bytes = self._received_bytes
            self._send(chunks.ACKNOWLEDGEMENT, (self._received_bytes % (1 << 32)).to_bytes(4))

    def _take(self, tag: Tag) -> None:
        if tag.kind == chunks.DATA:
            self.flv += tag._replace(body=tag.body.removeprefix(SET_DATA_FRAME)).to_bytes()
        elif tag.kind in (chunks.AUDIO, chunks.VIDEO):
            self.flv += tag.to_bytes()
            self.media_messages += 1

    def _after_handshake(self, data: bytes) -> bytes:
        had_bytes, wanted = len(self._handshake), 1 + 2 * HANDSHAKE_BYTES - len(self._handshake)
        self._handshake += data[:wanted]
        if self._handshake and self._handshake[0] != VERSION:
            raise StreamError("it does not speak plain RTMP")
        if had_bytes <= HANDSHAKE_BYTES < len(self._handshake):
            own = bytes([VERSION]) + bytes(8) + os.urandom(HANDSHAKE_BYTES - 8)
            self.replies += own + self._handshake[1 : 1 + HANDSHAKE_BYTES]
        return data[wanted:]

    def _obey(self, body: bytes) -> None:
        match list(islice(amf.decode(body), 4)):
            case ["connect", float(call), dict(details), *_]:
                self._application = str(details.get("app", ""))
                self._send(chunks.WINDOW_SIZE, WINDOW_BYTES.to_bytes(4))
                self._send(chunks.PEER_BANDWIDTH, WINDOW_BYTES.to_bytes(4) + bytes([DYNAMIC_BANDWIDTH]))
                status = {"level": "status", "code": "NetConnection.Connect.Success", "objectEncoding": 0}
                self._send(chunks.COMMAND, amf.encode("_result", call, {"fmsVer": "FMS/3,0,1,123"}, status))
            case ["createStream", float(call), *_]:
                self._send(chunks.COMMAND, amf.encode("_result", call, None, MEDIA_STREAM))
            case ["publish", _, _, str(name)] if not self.is_publishing:
                self._publish(f"{self._application.strip('/')}/{name.partition('?')[0]}")
            case ["play", *_]:
                self._send_status("error", "NetStream.Play.Failed", "watch with uprez serve")
                raise StreamError("it asked to play, and this address only takes a stream in")
            case ["FCUnpublish" | "deleteStream" | "closeStream", *_]:
                self.has_ended = self.is_publishing

    def _publish(self, path: str) -> None:
        if refusal := self._admit(path):
            self.refuse(refusal)
        self.is_publishing = True
        self._reader.limit_bytes = PUBLISHER_LIMIT_BYTES
        self.flv += FILE_HEADER

    def start(self) -> None:
        self._send_status("status", "NetStream.Publish.Start", "publishing")

    def refuse(self, cause: str) -> NoReturn:
        self._send_status("error", "NetStream.Publish.BadName", cause)
        raise StreamError(cause)

    def _send_status(self, level: str, code: str, description: str) -> None:
        status = {"level": level, "code": code, "description": description}
        self._send(chunks.COMMAND, amf.encode("onStatus", 0, None, status), MEDIA_STREAM)

    def _send(self, kind: int, body: bytes, stream: int = 0) -> None:
        self.replies += chunked(Message(kind, body, 0, stream))


def _tags_of(message: Message) -> list[Tag]:
    """§7.1.6: an aggregate holds FLV tags, whose times are shifted so that the first has the message's."""
    if message.kind != chunks.AGGREGATE:
        return [Tag(message.kind, message.time_ms, message.body)]
    tags = list(read_tags(io.BytesIO(message.body).read))
    return [tag._replace(time_ms=tag.time_ms - tags[0].time_ms + message.time_ms) for tag in tags]
