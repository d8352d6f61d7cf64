"""Find a library's files for the server: nothing outside it, nothing hidden, and only what was published."""

import gzip
import os
import re
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from email.utils import formatdate
from pathlib import Path

from uprez_server.names import file_identity, identity_at, resolved_name
from uprez_server.published import Published

CONTENT_TYPES = {
    ".m3u8": "application/vnd.apple.mpegurl",
    ".m4s": "video/iso.segment",
    ".mp4": "video/mp4",
    ".m4a": "audio/mp4",
    ".ts": "video/mp2t",
    ".aac": "audio/aac",
    ".vtt": "text/vtt; charset=utf-8",
    ".jpg": "image/jpeg",
    ".png": "image/png",
    ".json": "application/json",
    ".uph": "application/octet-stream",
    ".uprez": "application/octet-stream",
}
COMPRESSED = (".m3u8", ".json", ".vtt")
CONTENT_NAMED = re.compile(r"([sp]?\d+|p\d+\.\d+|init|hints|[\w-]+(?=-\w{8}\.uprez))-[0-9a-f]{8}\.\w+")
CACHE_BYTES = 64 << 20
MAX_CACHED_FILE_BYTES = 4 << 20
ENTRY_OVERHEAD_BYTES = 1024
BLOCK_BYTES = 256 << 10


@dataclass(frozen=True)
class File:
    path: Path
    identity: tuple[int, ...]
    size_bytes: int
    headers: dict[str, str]
    modified_s: int
    body: bytes | None
    """None for a large file, which is read as it is sent."""
    gzipped: bytes | None
    name: str = ""
    """From the library, with links resolved."""

    def blocks(self, start: int, end: int) -> Iterator[bytes]:
        if self.body is not None:
            yield self.body[start:end]
            return
        with self.path.open("rb") as stream:
            if file_identity(os.fstat(stream.fileno()))[:4] != self.identity[:4]:
                raise FileNotFoundError(f"{self.path} has been replaced since its headers were sent")
            stream.seek(start)
            for at in range(start, end, BLOCK_BYTES):
                yield stream.read(min(BLOCK_BYTES, end - at))


def _weight(file: File) -> int:
    return ENTRY_OVERHEAD_BYTES + len(file.body or b"") + len(file.gzipped or b"")


class Files:
    """Keeps recent small files in memory, and checks each against the disk on every request."""

    def __init__(self, library: Path, follow_symlinks: bool = False, cache_bytes: int = CACHE_BYTES) -> None:
        self.follow_symlinks = follow_symlinks
        self._cache_bytes = cache_bytes
        self.root = library.resolve()
        self._prefix = f"{self.root}/"
        self._published = Published(self.root, follow_symlinks=follow_symlinks)
        self._recent: OrderedDict[str, File] = OrderedDict()
        self._held_bytes = 0

    def find(self, relative: str) -> File | None:
        try:
            known = self._recent.get(relative)
            if known and known.identity == identity_at(self._prefix + relative):
                self._recent.move_to_end(relative)
                return known if self._published.allows(known.name) else None
            file = self._open(relative)
        except (OSError, ValueError, RuntimeError):
            return None
        if file:
            self._remember(relative, file)
        return file

    def find_if_there(self, relative: str) -> File | None:
        """Quicker than `find` for a file that is usually not."""
        return self.find(relative) if relative in self._recent or identity_at(self._prefix + relative) else None

    def _open(self, relative: str) -> File | None:
        name = resolved_name(self.root, relative, self.follow_symlinks)
        path = self.root / (name or "")
        suffix = path.suffix.lower()
        if name is None or suffix not in CONTENT_TYPES or not self._published.allows(name):
            return None
        with path.open("rb") as stream:
            status = os.fstat(stream.fileno())
            body = stream.read() if status.st_size <= MAX_CACHED_FILE_BYTES else None
        headers = {
            "Content-Type": CONTENT_TYPES[suffix],
            "ETag": f'"{status.st_mtime_ns:x}-{status.st_size:x}"',
            "Last-Modified": formatdate(status.st_mtime, usegmt=True),
            "Cache-Control": "public, max-age=31536000, immutable"
            if CONTENT_NAMED.fullmatch(path.name)
            else "no-cache",
            "Accept-Ranges": "bytes",
        }
        gzipped = None
        if body and suffix in COMPRESSED:
            gzipped, headers["Vary"] = gzip.compress(body, mtime=0), "Accept-Encoding"
        size_bytes = status.st_size if body is None else len(body)
        return File(path, file_identity(status), size_bytes, headers, int(status.st_mtime), body, gzipped, name)

    def _remember(self, relative: str, file: File) -> None:
        if stale := self._recent.pop(relative, None):
            self._held_bytes -= _weight(stale)
        self._recent[relative] = file
        self._held_bytes += _weight(file)
        while self._held_bytes > self._cache_bytes:
            self._held_bytes -= _weight(self._recent.popitem(last=False)[1])
