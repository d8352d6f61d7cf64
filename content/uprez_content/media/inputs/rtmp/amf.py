"""AMF0, in which RTMP's commands are written (Adobe's Action Message Format 0)."""

import struct
from collections.abc import Iterator

from uprez_content.system.errors import StreamError

NUMBER, BOOLEAN, STRING, OBJECT, NULL, UNDEFINED = 0, 1, 2, 3, 5, 6
ECMA_ARRAY, OBJECT_END, STRICT_ARRAY, DATE, LONG_STRING = 8, 9, 10, 11, 12
MAX_NESTING = 16


def encode(*values: object) -> bytes:
    return b"".join(map(_encoded, values))


def _encoded(value: object) -> bytes:
    match value:
        case bool():
            return bytes([BOOLEAN, value])
        case int() | float():
            return struct.pack(">Bd", NUMBER, value)
        case str():
            return bytes([STRING]) + _text(value)
        case dict():
            members = b"".join(_text(name) + _encoded(member) for name, member in value.items())
            return bytes([OBJECT]) + members + bytes([0, 0, OBJECT_END])
        case list():
            return struct.pack(">BI", STRICT_ARRAY, len(value)) + encode(*value)
    return bytes([NULL])


def _text(text: str) -> bytes:
    return len(data := text.encode()).to_bytes(2) + data


def decode(data: bytes) -> Iterator[object]:
    reader = _Reader(data)
    while reader.position < len(data):
        yield reader.value(0)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self.position = 0

    def _take(self, count: int) -> bytes:
        if self.position + count > len(self._data):
            raise StreamError("a command is cut short")
        self.position += count
        return self._data[self.position - count : self.position]

    def _text(self, length_bytes: int = 2) -> str:
        return self._take(int.from_bytes(self._take(length_bytes))).decode(errors="replace")

    def value(self, depth: int) -> object:
        if depth > MAX_NESTING:
            raise StreamError("a command is nested too deeply")
        kind = self._take(1)[0]
        if kind in (NUMBER, DATE):
            return struct.unpack_from(">d", self._take(8 if kind == NUMBER else 10))[0]
        if kind == BOOLEAN:
            return self._take(1) != b"\0"
        if kind in (STRING, LONG_STRING):
            return self._text(2 if kind == STRING else 4)
        if kind in (NULL, UNDEFINED):
            return None
        if kind == STRICT_ARRAY:
            return [self.value(depth + 1) for _ in range(int.from_bytes(self._take(4)))]
        if kind not in (OBJECT, ECMA_ARRAY):
            raise StreamError(f"a command has a value of the unknown type {kind}")
        self._take(4 if kind == ECMA_ARRAY else 0)  # a count, which writers get wrong
        members = {}
        while (name := self._text()) or self._data[self.position : self.position + 1] != bytes([OBJECT_END]):
            members[name] = self.value(depth + 1)
        self._take(1)
        return members
