"""One download's bytes, gathered over as many responses as it takes (RFC 9110 §14)."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from uprez_content.system.errors import LimitError
from uprez_player.receive.errors import Cause, FetchError
from uprez_player.receive.hls.playlist import Resource

START_BYTES = 800
_CONTENT_RANGE = re.compile(r"bytes[ =] *(\d{1,18})-\d+/(?:(\d{1,18})|\*)", re.ASCII | re.IGNORECASE)


@dataclass
class Transfer:
    resource: Resource
    limit_bytes: int
    started_s: float
    data: bytearray = field(default_factory=bytearray)
    validator: str | None = None
    """What proves that a later response is of the same file."""
    total_bytes: int | None = None
    retries: int = 0
    progressed_s: float = 0.0
    """When an attempt that failed last brought the end much nearer."""
    check_start: Callable[[bytes], None] | None = None
    """Gets the first bytes, before the size is judged. It may raise."""
    on_data: Callable[[], None] | None = None
    final_url: str | None = None
    _unwanted_bytes: int = 0

    @property
    def received_bytes(self) -> int:
        return len(self.data)

    @property
    def complete(self) -> bool:
        return self.total_bytes is not None and len(self.data) >= self.total_bytes

    @property
    def _offset(self) -> int:
        return self.resource.span[0] if self.resource.span else 0

    def request_headers(self) -> dict[str, str]:
        """They ask for what is still missing."""
        span = self.resource.span
        if not span and not self.data:
            return {}
        first, last = self._offset + len(self.data), sum(span) - 1 if span else ""
        condition = {"If-Range": self.validator} if self.data and self.validator else {}
        return {"Range": f"bytes={first}-{last}", "Accept-Encoding": "identity", **condition}

    def begin_response(self, status: int, headers: Mapping[str, str], content_length: int | None) -> None:
        """A server may ignore Range, or send a part that starts earlier or ends earlier than the one asked for."""
        validator, span = _validator(headers), self.resource.span
        if status == 200:
            self.data.clear()
            first, file_bytes = 0, None if "Content-Encoding" in headers else content_length
        else:
            first, file_bytes = self._content_range(headers, validator)
        self.validator, self._unwanted_bytes = validator, self._offset + len(self.data) - first
        ends = [end for end in (file_bytes, sum(span) if span else None) if end is not None]
        self.total_bytes = max(0, min(ends) - self._offset) if ends else None
        self.check_size(0 if self.check_start else self.total_bytes or 0)

    def _content_range(self, headers: Mapping[str, str], validator: str | None) -> tuple[int, int | None]:
        """Where the part starts, and the file's size."""
        part = _CONTENT_RANGE.match(headers.get("Content-Range", ""))
        if not part or int(part[1]) > self._offset + len(self.data):
            problem = "the server sent another range than was asked for"
        elif self.data and validator and self.validator and validator != self.validator:
            problem = "the file changed while it was downloaded"
        else:
            return int(part[1]), int(part[2]) if part[2] else None
        self.data.clear()
        raise FetchError(f"{self.resource.url}: {problem}", Cause.SERVER)

    def add(self, chunk: bytes) -> None:
        self.data += chunk[self._unwanted_bytes :]
        self._unwanted_bytes = max(0, self._unwanted_bytes - len(chunk))
        if self.total_bytes is not None:
            del self.data[self.total_bytes :]
        if self.check_start and len(self.data) >= START_BYTES:
            check, self.check_start = self.check_start, None
            check(bytes(self.data[:START_BYTES]))
            self.check_size(self.total_bytes or 0)
        self.check_size(len(self.data))
        if self.on_data:
            self.on_data()

    def check_size(self, size_bytes: int) -> None:
        if size_bytes > self.limit_bytes:
            raise LimitError(f"{self.resource.url} is larger than the limit of {self.limit_bytes:,} bytes")


def _validator(headers: Mapping[str, str]) -> str | None:
    """§13.1.5: If-Range takes no weak tag."""
    tag = headers.get("ETag")
    if "Content-Encoding" in headers or (tag and tag.startswith("W/")):
        return None
    return tag or headers.get("Last-Modified")
