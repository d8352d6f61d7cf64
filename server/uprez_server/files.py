"""Find a library's files for the server: nothing outside it, nothing hidden, and only what was published."""

import gzip
import os
import re
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from email.utils import formatdate
from pathlib import Path

from uprez_content.title.inventory import is_title
from uprez_content.title.manifest import VARIANTS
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
    ".bin": "application/octet-stream",
    ".uph": "application/octet-stream",
    ".uprez": "application/octet-stream",
}
COMPRESSED = (".m3u8", ".json", ".vtt")
CONTENT_NAMED = re.compile(
    r"([sp]?\d+|p\d+\.\d+|init|hints|chapters|previews|[\w-]+(?=-\w{8}\.uprez))-[0-9a-f]{8}\.\w+"
)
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

    def read(self) -> bytes:
        return b"".join(self.blocks(0, self.size_bytes))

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

    def __init__(self, library: Path, follow_symlinks: bool = False) -> None:
        self.follow_symlinks = follow_symlinks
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

    def of_title(self, title: str) -> set[str]:
        """The names of all that is served of a title: what lies in its folder, and what its playlists name."""
        names: set[str] = set()
        for parent, folders, entries in os.walk(self.root / title):
            here = Path(parent).relative_to(self.root)
            folders[:] = (each for each in folders if each in VARIANTS or not is_title(self.root / here / each))
            names.update((here / each).as_posix() for each in entries)
        names.update(*[self._published.named_by(name) for name in names])
        return {name for name in names if self._published_name(name)}

    def _published_name(self, relative: str) -> str | None:
        name = resolved_name(self.root, relative, self.follow_symlinks)
        return name if name and Path(name).suffix.lower() in CONTENT_TYPES and self._published.allows(name) else None

    def _open(self, relative: str) -> File | None:
        if (name := self._published_name(relative)) is None:
            return None
        path = self.root / name
        suffix = path.suffix.lower()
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
        while self._held_bytes > CACHE_BYTES:
            self._held_bytes -= _weight(self._recent.popitem(last=False)[1])
