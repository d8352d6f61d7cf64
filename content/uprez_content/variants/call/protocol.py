"""The messages of a call (docs/reference/formats.md), and the queue that keeps a slow reader from slowing others."""

import enum
import struct
import time
from collections import deque
from dataclasses import dataclass, field

from uprez_content.system.errors import StreamError

VERSIONS = {"uprez-call-2": 2, "uprez-call-1": 1}
"""By WebSocket subprotocol, in order of preference."""
PASSWORD_HEADER = "X-Server-Authorization"
"""A closed server's password, as Basic credentials, since `Authorization` holds the room's token."""
SESSION_HEADER = "X-Call-Session"
"""Lets the relay give a participant who redials their own place back."""
STILL_RECEIVING = b"receiving"
"""In an END: my video is over, but I stay for yours."""
MAX_MESSAGE_BYTES = 4 << 20
MIN_TOKEN_LENGTH = 8
QUEUED_FRAMES = 15
QUEUED_OTHERS = 64
QUEUED_BYTES = 3 * MAX_MESSAGE_BYTES

_HEADER = struct.Struct(">B?Id")
_WEBSOCKET_FRAMING_BYTES = 4
_LATEST_TIME_S = 1e12


class Kind(enum.IntEnum):
    FULL = 1
    """An H.264 frame at the camera's size."""
    SMALL = 2
    """A frame for the generator to restore: VP9 for a receiver of version 2, and H.264 for an earlier one."""
    AUDIO = 3
    """An Opus packet."""
    MODEL = 4
    HELLO = 5
    """From the receiver: the digest of the model that it holds, or nothing. Its number is the protocol's version."""
    KEYFRAME = 6
    """Asks the sender for one."""
    PEER = 7
    """From the relay: the other side is here."""
    END = 8
    """From a sender of protocol 2, its number is that of the next frame, and its time the end of the last."""
    TIMING = 9
    """The source's frame rate, such as 30000/1001, with the time of its first frame and the number of the next."""
    PADDING = 10
    """Measures the link. With the keyframe flag, it asks for a report at once."""
    REPORT = 11
    """From the receiver: the kind and number of the latest message, and when it came, by the receiver's clock."""
    MODEL_PART = 12
    """The model from the offset in its number. The keyframe flag marks the last part."""
    MODEL_HELD = 13
    """From the receiver: its number is how many of the model's bytes it holds."""

    @property
    def version(self) -> int:
        """The first version of the protocol that has this kind. An earlier peer must not be sent it."""
        return 1 if self <= Kind.END else 2


FEEDBACK = {Kind.HELLO, Kind.KEYFRAME, Kind.REPORT, Kind.MODEL_HELD}
"""The kinds that are meant for a sender."""
REPORTED = {Kind.FULL, Kind.SMALL, Kind.AUDIO, Kind.PADDING, Kind.MODEL_PART}


@dataclass(frozen=True)
class Message:
    kind: Kind
    payload: bytes = b""
    is_keyframe: bool = False
    number: int = 0
    """Counts the video frames that are sent, so that a receiver can tell when it has missed one."""
    captured_s: float = field(default_factory=time.time)
    created_s: float = field(default_factory=time.monotonic, compare=False)
    """When this process made or received the message. It is not sent."""

    @property
    def wire_bytes(self) -> int:
        return _WEBSOCKET_FRAMING_BYTES + _HEADER.size + len(self.payload)

    @property
    def is_video(self) -> bool:
        return self.kind in (Kind.FULL, Kind.SMALL)

    @property
    def is_vp9(self) -> bool:
        """A VP9 frame starts with the bits 10, and an H.264 one with a zero byte."""
        return b"\x80" <= self.payload[:1] < b"\xc0"

    def to_bytes(self) -> bytes:
        return _HEADER.pack(self.kind, self.is_keyframe, self.number, self.captured_s) + self.payload

    @classmethod
    def from_bytes(cls, data: bytes) -> "Message":
        try:
            kind, is_keyframe, number, captured_s = _HEADER.unpack_from(data)
            if not abs(captured_s) < _LATEST_TIME_S:
                raise ValueError(captured_s)
            return cls(Kind(kind), data[_HEADER.size :], is_keyframe, number, captured_s)
        except (struct.error, ValueError) as error:
            raise StreamError("the other side sent something that is not an uprez call message") from error


class SkipQueue:
    """Never blocks and never grows. When it is full it drops its audio and video, and skips to the next keyframe."""

    def __init__(self) -> None:
        self._messages: deque[Message] = deque()
        self._skipping = False

    def __len__(self) -> int:
        return len(self._messages)

    def put(self, message: Message) -> bool:
        """Returns True when a skip begins, which is the moment to ask for a keyframe."""
        frames = sum(each.is_video for each in self._messages)
        held_bytes = sum(len(each.payload) for each in self._messages) + len(message.payload)
        full = frames >= QUEUED_FRAMES or len(self) - frames >= QUEUED_OTHERS or held_bytes > QUEUED_BYTES
        if full:
            # Of the rest, only the last of each kind says anything.
            rest = {each.kind: each for each in self._messages if not each.is_video and each.kind != Kind.AUDIO}
            self._messages, self._skipping = deque(rest.values()), True
        if message.is_video and message.is_keyframe:
            self._skipping = False
        if not (message.is_video and self._skipping):
            self._messages.append(message)
        return full and self._skipping

    def get(self) -> Message | None:
        return self._messages.popleft() if self._messages else None
