"""Send a generator in parts beside the call, where sending it first would keep a thin link dark for minutes."""

from uprez_content.system.errors import LimitError
from uprez_content.variants.call.protocol import MAX_MESSAGE_BYTES, Kind, Message

RESEND_AFTER_S = 3.0
PART_BYTES = (150, 16_000)


class ModelUpload:
    def __init__(self, data: bytes, now_s: float) -> None:
        self._data, self._sent, self._held, self._moved_s = data, 0, 0, now_s

    def on_held(self, held_bytes: int, now_s: float) -> None:
        if held_bytes != self._held:
            self._held, self._moved_s = held_bytes, now_s

    def next_part(self, spare_bytes: float, now_s: float) -> Message | None:
        if self._sent <= self._held or now_s - self._moved_s > RESEND_AFTER_S:
            self._sent, self._moved_s = self._held, now_s
        if spare_bytes < PART_BYTES[0] or self._sent >= len(self._data):
            return None
        start, self._sent = self._sent, min(len(self._data), self._sent + int(min(spare_bytes, PART_BYTES[1])))
        return Message(Kind.MODEL_PART, self._data[start : self._sent], self._sent == len(self._data), start)


class ModelDownload:
    def __init__(self) -> None:
        self._data = bytearray()

    def add(self, part: Message) -> bytes | None:
        """The whole model, when this part completes it. A part that follows a gap is ignored."""
        if part.number > len(self._data):
            return None
        self._data[part.number :] = part.payload
        if len(self._data) > MAX_MESSAGE_BYTES:
            raise LimitError(f"the sender's model is larger than {MAX_MESSAGE_BYTES >> 20} MB")
        return bytes(self._data) if part.is_keyframe else None

    def receipt(self) -> Message:
        return Message(Kind.MODEL_HELD, number=len(self._data))
