"""How often each title and link was played, and the bytes sent. Only the sums are kept, and no address."""

import contextlib
import posixpath
import threading
from collections import Counter, defaultdict

from aiohttp import web

from uprez_content.library.library import Library
from uprez_content.library.names import collections_of, joined
from uprez_content.library.records import DamagedRecord, read_versioned, write_versioned
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import MASTER_NAME
from uprez_server.access import Grant
from uprez_server.forwarded import client_network
from uprez_server.link.shaper import SESSION_HEADER
from uprez_server.owner.storage import FOLDER, owner_folder

RECORD_NAME = "usage.json"
MOST_OPENINGS = 50_000

Sums = defaultdict[str, Counter[str]]
"""`plays` and `bytes`, by the identity of a title or a link."""


class Usage:
    """A play is a title's page or master playlist, and then one of its segments, fetched by one device."""

    def __init__(self, library: Library) -> None:
        self._library = library
        self._opened: dict[int, None] = {}
        """Hashes of a device and a title, in memory alone, until the first segment is fetched."""
        self._fresh: Counter[tuple[str, str, str]] = Counter()
        """By folder, link and what is counted. Titles are looked up later, off the server's thread."""
        self._counting = threading.Lock()
        self._saving = threading.Lock()
        self.titles: Sums = defaultdict(Counter)
        self.links: Sums = defaultdict(Counter)
        with contextlib.suppress(DamagedRecord):
            read_versioned(library.root / FOLDER / RECORD_NAME, self._load)

    def _load(self, fields: dict[str, dict[str, dict[str, int]]]) -> None:
        for name, sums in (("titles", self.titles), ("links", self.links)):
            sums.update({key: Counter(counts) for key, counts in fields[name].items()})

    def count(self, request: web.BaseRequest, grant: Grant, relative: str, sent_bytes: int) -> None:
        if grant.is_owner or request.method != "GET":
            return
        inner, _, last = relative.rpartition("/")
        folder, plays = joined(grant.view.base, inner), 0
        if last in ("", MASTER_NAME):
            self._opened[_opening(request, folder)] = None
            if len(self._opened) > MOST_OPENINGS:
                del self._opened[next(iter(self._opened))]
        elif (
            last.endswith((".m4s", ".ts")) and (opening := _opening(request, posixpath.dirname(folder))) in self._opened
        ):
            del self._opened[opening]
            plays = 1
        with self._counting:
            self._fresh[folder, grant.link_id, "plays"] += plays
            self._fresh[folder, grant.link_id, "bytes"] += sent_bytes

    def save(self) -> None:
        with self._saving:
            with self._counting:
                fresh, self._fresh = +self._fresh, Counter()
            title_ids = {folder: self._title_id(folder) for folder in {folder for folder, _, _ in fresh}}
            for (folder, link_id, what), amount in fresh.items():
                for sums, key in ((self.titles, title_ids[folder]), (self.links, link_id)):
                    if key:
                        sums[key][what] += amount
            if fresh:
                write_versioned(
                    owner_folder(self._library.root) / RECORD_NAME, {"titles": self.titles, "links": self.links}
                )

    def _title_id(self, folder: str) -> str:
        with contextlib.suppress(InputError, OSError):  # it has just moved, or cannot be written
            if name := next(filter(self._library.find, (*collections_of(folder), folder)), None):
                return self._library.identity(name)
        return ""


def _opening(request: web.BaseRequest, title: str) -> int:
    return hash(
        (client_network(request), request.headers.get("User-Agent"), request.headers.get(SESSION_HEADER), title)
    )
