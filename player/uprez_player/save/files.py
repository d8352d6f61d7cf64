"""Fetch one title's files into a folder that outlasts an interruption. The server is not trusted with their names."""

import asyncio
import contextlib
import hashlib
import posixpath
import re
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from uprez_content.system.errors import StreamError
from uprez_content.title.hints import hints_from_bytes, hints_to_bytes
from uprez_content.title.inventory import manifest_uris, playlist_uris
from uprez_content.title.manifest import MANIFEST_NAME, MASTER_NAME, POSTER_NAME, VARIANTS, Attachment, Manifest
from uprez_content.title.writer import TitleWriter
from uprez_player.receive.errors import Cause, FetchError
from uprez_player.save.pages import Fetch

AT_ONCE = 3
"""Enough to fill a link with a long round trip, and few enough that none trickles on a thin one."""
_OWN_NAME = re.compile(r"(?:[\w-]+/)?[\w-][\w.-]*\.(?:m3u8|m4s|mp4|vtt|json|bin|uprez)", re.ASCII)
_HASHED_NAME = re.compile(r"(?:.*/)?(?:[0-9]{5,}|init)-([0-9a-f]{8})\.\w+|[^/]+-([0-9a-f]{8})\.\w+")


@dataclass(frozen=True)
class TitleCopy:
    url: str
    whole: Manifest
    manifest: Manifest
    """With the chosen rungs alone, as `master` is."""
    master: str
    playlists: dict[str, bytes]

    @classmethod
    async def plan(cls, fetch: Fetch, url: str, whole: Manifest, manifest: Manifest, master: str) -> "TitleCopy":
        names = [_checked("", uri) for uri in playlist_uris(master.encode()) if uri.endswith(".m3u8")]
        return cls(url, whole, manifest, master, {name: await fetch(url + name) for name in names})

    @property
    def digest(self) -> str:
        """Files carry a hash in their names, so this stands for them all."""
        return hashlib.sha256(
            b"".join([self.manifest.to_bytes(), self.master.encode(), *self.playlists.values()])
        ).hexdigest()

    def names(self) -> list[str]:
        listed = (_checked(name, uri) for name, text in self.playlists.items() for uri in playlist_uris(text))
        attached = (_checked("", uri) for uri in manifest_uris(asdict(self.manifest)))
        return list(dict.fromkeys([*listed, *attached]))

    async def fetch_into(
        self, title: TitleWriter, earlier: Path, fetch: Fetch, count: Callable[[int], None]
    ) -> list[str]:
        """What the folder or the `earlier` copy has whole is not fetched. Returns the names of the title's files."""

        async def work(waiting: Iterator[str]) -> None:
            for name in waiting:
                if not (data := _whole(title.folder, name)):
                    data = _whole(earlier, name) or await self._fetch_checked(fetch, name)
                    title.write(name, data)
                count(len(data))

        waiting = iter(names := self.names())
        try:
            async with asyncio.TaskGroup() as group:
                for _ in range(AT_ONCE):
                    group.create_task(work(waiting))
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        texts = {**self.playlists, **self._manifest_files(title.folder), **await self._poster(fetch)}
        for name, data in (texts | {MASTER_NAME: self.master.encode()}).items():
            title.write(name, data)
        if self.manifest.hints and self.manifest.rungs != self.whole.rungs:
            names.remove(self.manifest.hints.uri)
        return list(dict.fromkeys([*names, *texts, MASTER_NAME]))

    async def _fetch_checked(self, fetch: Fetch, name: str) -> bytes:
        for _ in range(2):
            if _fits(name, data := await fetch(self.url + name)):
                return data
        raise StreamError(f"{self.url}{name} is damaged: it does not match the hash in its name")

    def _manifest_files(self, folder: Path) -> dict[str, bytes]:
        """Hints are in the order of the manifest's rungs."""
        manifest, whole = self.manifest, self.whole
        if not manifest.hints or manifest.rungs == whole.rungs:
            return {MANIFEST_NAME: manifest.to_bytes()}
        hints = hints_from_bytes((folder / manifest.hints.uri).read_bytes(), [None] * len(whole.rungs))
        data = hints_to_bytes([hints[whole.rungs.index(rung)] for rung in manifest.rungs])
        file = Attachment.of("hints", ".json", data)
        return {file.uri: data, MANIFEST_NAME: replace(manifest, hints=file).to_bytes()}

    async def _poster(self, fetch: Fetch) -> dict[str, bytes]:
        try:
            return {POSTER_NAME: await fetch(self.url + POSTER_NAME)}
        except FetchError as error:
            if error.cause is not Cause.MISSING:
                raise
            return {}


def _checked(listing: str, uri: str) -> str:
    name = posixpath.join(posixpath.dirname(listing), uri)
    if not _OWN_NAME.fullmatch(name) or name.partition("/")[0] in VARIANTS:
        raise StreamError(f"it names {uri!r}, which is not a file of an uprez title")
    return name


def _fits(name: str, data: bytes) -> bool:
    """A show's segments are named before they are made, so those have no hash of their own."""
    hashed = _HASHED_NAME.fullmatch(name)
    return bool(data) and (not hashed or hashlib.sha256(data).hexdigest()[:8] in hashed.groups())


def _whole(folder: Path, name: str) -> bytes:
    with contextlib.suppress(OSError):
        if _fits(name, data := (folder / name).read_bytes()):
            return data
    return b""
