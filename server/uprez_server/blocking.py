"""Low-Latency HLS: hold a request until the part that it asks for is there (RFC 8216bis §6.2.5.2, §6.2.6)."""

import asyncio
import contextlib
import gzip
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from aiohttp import web

from uprez_content.system.errors import InputError
from uprez_content.title.manifest import MASTER_NAME
from uprez_content.title.playlists import MEDIA_PLAYLIST_NAME, PARTS_PLAYLIST_NAME, WINDOW_PLAYLIST_NAME
from uprez_content.title.show_status import STATUS_NAME, ShowStatus
from uprez_server.files import File
from uprez_server.view import View

POLL_S = 0.01
FRESH_TARGETS = 3
"""A show that has not grown for so many target durations has been killed, and a request waits no longer."""
MOST_FRESH_S = 12
"""A lesson's segments are long, but its parts are not, and players take a longer silence for a lost server."""
MAX_SEGMENTS_AHEAD = 2
PART_NAME = re.compile(r"p[0-9]+\.[0-9]+-[0-9a-f]{8}\.m4s")


@dataclass(frozen=True)
class _Edge:
    target_s: int
    sequence: int
    """Of the first segment that is not whole."""
    parts: int
    parts_before: int
    """Of the segment before that one."""
    next_part: str

    def has(self, sequence: int, part: int | None) -> bool:
        if sequence == self.sequence - 1 and part is not None and part >= self.parts_before:
            sequence, part = self.sequence, 0  # §6.2.5.2: a part past a segment's last means the next one's first
        return sequence < self.sequence or (sequence == self.sequence and part is not None and part < self.parts)


@lru_cache(64)
def _edge_of(playlist: bytes) -> _Edge | None:
    numbers = re.search(rb"TARGETDURATION:([0-9]{1,4})\n.*MEDIA-SEQUENCE:([0-9]{1,15})\n", playlist, re.DOTALL)
    hint = re.search(rb'PRELOAD-HINT:TYPE=PART,URI="([^"]*)"', playlist)
    if not numbers or not hint:
        return None
    *_, parts_before, parts = 0, *(each.count(b"#EXT-X-PART:") for each in playlist.rsplit(b"#EXTINF:", 2))
    sequence = int(numbers[2]) + playlist.count(b"#EXTINF:")
    return _Edge(int(numbers[1]), sequence, parts, parts_before, hint[1].decode(errors="replace"))


@lru_cache(8)
def _whole_with_parts(whole: bytes, window: bytes) -> tuple[bytes, bytes]:
    """A recording's playlist up to the window's first segment, and the window's from there. Also gzipped."""
    first, body = re.search(rb"\n[^#\n]+\n", window), window
    _, tag, rest = whole.partition(b"#EXT-X-MEDIA-SEQUENCE")
    if first and first[0] in rest and (before := rest.partition(first[0])[0]).count(b"#EXTINF:") > 1:
        body = window.partition(tag)[0] + tag + before + window[first.start() :]
    return body, gzip.compress(body, 6, mtime=0)


class LiveFiles:
    """However many wait for one playlist, one task looks at the disk."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._watches: dict[str, asyncio.Task[None]] = {}

    def has_not_begun(self, relative: str) -> bool:
        """Whether it is the master playlist of a show that is waiting. One that is there is then the last show's."""
        folder, slash, name = relative.rpartition("/")
        if name == MASTER_NAME and (file := self._view.find_if_there(folder + slash + STATUS_NAME)):
            with contextlib.suppress(InputError):
                status = ShowStatus.from_bytes(file.body or b"")
                return status.state == "waiting" and (status.is_running or not self._view.find(relative))
        return False

    async def find(self, relative: str, request: web.BaseRequest) -> File | None:
        folder, slash, name = relative.rpartition("/")
        parts_playlist = folder + slash + PARTS_PLAYLIST_NAME
        if name in (MEDIA_PLAYLIST_NAME, WINDOW_PLAYLIST_NAME) and (fresh := self._fresh(parts_playlist)):
            query = request.query
            if "_HLS_msn" in query or "_HLS_part" in query:
                sequence, part = _directives(query, fresh[1])
                fresh = await self._wait(parts_playlist, lambda edge: edge.has(sequence, part))
            if fresh:
                is_whole = name == MEDIA_PLAYLIST_NAME and self._view.find_if_there(
                    folder + slash + WINDOW_PLAYLIST_NAME
                )
                return self._whole(relative, fresh[0]) if is_whole else fresh[0]
        file = self._view.find(relative)
        if file is None and PART_NAME.fullmatch(name):
            await self._wait(parts_playlist, lambda edge: edge.next_part != name)
            return self._view.find(relative)
        return file

    def _whole(self, relative: str, window: File) -> File:
        """For those who follow a recording's ordinary playlist, and not the one that the master names."""
        whole = self._view.find(relative)
        body, gzipped = _whole_with_parts(whole.read() if whole else b"", window.read())
        return replace(window, body=body, gzipped=gzipped, size_bytes=len(body))

    def _fresh(self, relative: str) -> tuple[File, _Edge] | None:
        file = self._view.find_if_there(relative)
        edge = _edge_of(file.body) if file and file.body else None
        fresh_s = min(FRESH_TARGETS * edge.target_s, MOST_FRESH_S) if edge else 0
        return (file, edge) if file and edge and time.time() - file.modified_s < fresh_s else None

    async def _wait(self, relative: str, is_enough: Callable[[_Edge], bool]) -> tuple[File, _Edge] | None:
        """None if the show has ended."""
        started_s = time.monotonic()
        while (fresh := self._fresh(relative)) and not is_enough(fresh[1]):
            if time.monotonic() - started_s > FRESH_TARGETS * fresh[1].target_s:
                raise web.HTTPServiceUnavailable(text="503: that part has not come in time")
            if relative not in self._watches:
                self._watches[relative] = asyncio.create_task(self._watch(relative, fresh[0]))
            await asyncio.shield(self._watches[relative])
        return fresh

    async def _watch(self, relative: str, known: File) -> None:
        try:
            while (fresh := self._fresh(relative)) and fresh[0].identity == known.identity:
                await asyncio.sleep(POLL_S)
        finally:
            del self._watches[relative]


def _directives(query: Mapping[str, str], edge: _Edge) -> tuple[int, int | None]:
    with contextlib.suppress(KeyError, ValueError):
        sequence, part = int(query["_HLS_msn"]), int(query["_HLS_part"]) if "_HLS_part" in query else None
        if 0 <= sequence <= edge.sequence + MAX_SEGMENTS_AHEAD and (part or 0) >= 0:
            return sequence, part
    raise web.HTTPBadRequest(text="400: _HLS_msn and _HLS_part must name a part that is about to come")
