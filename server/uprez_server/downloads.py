"""A rung as one MP4 file, `NAME/_uprez/RUNG.mp4`, or the sound alone. It is read from the segments as it is sent."""

import asyncio
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from email.utils import formatdate
from functools import lru_cache, partial
from pathlib import Path
from urllib.parse import quote

from uprez_content.library.names import SITE_ASSETS
from uprez_content.library.titles import Title
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import MANIFEST_NAME, MASTER_NAME
from uprez_content.title.mp4.joined import JoinedMp4, join_mp4
from uprez_server.files import BLOCK_BYTES, CONTENT_TYPES, File
from uprez_server.names import identity_at
from uprez_server.view import View

DOWNLOAD = re.compile(rf"(?:(?P<title>.*)/|){SITE_ASSETS}/(?:(?P<rung>[\w-]+)\.mp4|audio\.m4a)", re.DOTALL)
MAX_KEPT = 16
"""An index takes up to 5 MB for an hour."""
MAX_NAME_CHARACTERS = 100


@dataclass(frozen=True)
class _JoinedFile(File):
    mp4: JoinedMp4 = field(kw_only=True)

    def blocks(self, start: int, end: int) -> Iterator[bytes]:
        return (self.mp4.read(at, min(end, at + BLOCK_BYTES)) for at in range(start, end, BLOCK_BYTES))


class Downloads:
    def __init__(self) -> None:
        self._joining = lru_cache(MAX_KEPT)(_start_joining)

    async def find(self, view: View, name: str, rung: str | None) -> File | None:
        """However many ask, one thread reads the segments' headers."""
        title = view.title(name)
        if not title or not (manifest := title.manifest) or manifest.live or (title.show and title.show.is_running):
            return None
        if not (any(each.name == rung for each in manifest.rungs) if rung else manifest.has_audio):
            return None
        identities = tuple(identity_at(f"{title.path}/{each}") for each in (MANIFEST_NAME, MASTER_NAME))
        try:
            return await asyncio.shield(self._joining(view, title, rung, title.title or title.folder.name, identities))
        except InputError as error:
            view.holdings.warn_once(str(error))
            self._joining.cache_clear()  # its files may come back
            return None


def _start_joining(view: View, title: Title, rung: str | None, label: str, _: object) -> asyncio.Task[File]:
    return asyncio.create_task(asyncio.to_thread(_joined_file, view, title, rung, label))


def _joined_file(view: View, title: Title, rung: str | None, label: str) -> File:
    assert title.manifest is not None
    mp4 = join_mp4(partial(view.path_in, title), title.manifest, rung, label)
    plain = re.sub(r'[\\/:*?"<>|\x00- ]+', " ", label)[:MAX_NAME_CHARACTERS].strip(" .")
    path = Path(f"{plain} ({rung}).mp4" if rung else f"{plain or 'audio'}.m4a")
    in_ascii = re.sub(r"[^ -$&-~]", "_", path.name)
    in_full = quote(path.name, errors="replace")
    modified_s = int(max(each.stat().st_ctime for each in (title.folder, title.folder / MASTER_NAME)))
    headers = {
        "Content-Type": CONTENT_TYPES[path.suffix],
        "Content-Disposition": f"attachment; filename=\"{in_ascii}\"; filename*=UTF-8''{in_full}",
        "ETag": f'"{mp4.digest[:32]}"',
        "Last-Modified": formatdate(modified_s, usegmt=True),
        "Cache-Control": "no-cache",
        "Accept-Ranges": "bytes",
    }
    return _JoinedFile(path, (), mp4.size_bytes, headers, modified_s, None, None, mp4=mp4)
