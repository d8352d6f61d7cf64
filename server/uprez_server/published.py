"""Which of a library's files were published. Any web page may read those (CORS), so users' own files must not be."""

import contextlib
import json
import math
import os
import posixpath
import re
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from uprez_content.title.inventory import FILE_LIST_NAME, listed_files, manifest_uris, playlist_uris
from uprez_content.title.manifest import MANIFEST_NAME, MASTER_NAME, POSTER_NAME, VARIANTS
from uprez_content.title.show_status import STATUS_NAME
from uprez_content.variants.interface import EXTRA_FILES
from uprez_server.names import identity_at, resolved_name

PLAYLIST_SUFFIX = ".m3u8"
MAX_LISTING_BYTES = 16 << 20
MAX_NAMES = 500_000
"""Of files that listings name. Beyond this many, all are forgotten, and read again as they are needed."""
MIN_GRACE_S = 30.0

_DEFINITION = re.compile(r'^#EXT-X-DEFINE:(?=.*\bNAME="([^"]*)")(?=.*\bVALUE="([^"]*)")', re.MULTILINE)
_VARIABLE = re.compile(r"\{\$([\w-]+)\}")
_DURATION = re.compile(r"^#EXTINF:([0-9]{1,6}(?:\.[0-9]*)?)", re.MULTILINE)


@dataclass
class _Listing:
    """A title's list of files, a playlist or a manifest, as it was last read."""

    identity: tuple[int, ...] | None
    names: set[str] = field(default_factory=set)
    variables: dict[str, str] = field(default_factory=dict)
    grace_s: float = 0.0
    """How long a segment stays after it has left a live playlist (RFC 8216 §6.2.2)."""
    leaving: dict[str, float] = field(default_factory=dict)
    """Such segments, each with the time until which it stays."""


class Published:
    """Names are from the library's folder, with links resolved."""

    def __init__(self, root: Path, clock: Callable[[], float] = time.monotonic, follow_symlinks: bool = False) -> None:
        self._follow_symlinks = follow_symlinks
        self._root, self._prefix, self._clock = root, f"{root}/", clock
        self._listings: dict[str, _Listing] = {}
        self._named_by: dict[str, str] = {}

    def allows(self, name: str) -> bool:
        """A title's own list answers for its files. Playlists are read only for the rest, such as others' HLS."""
        if _is_playlist(name):
            if not self._is_listed(name):
                self._listing(name)  # so that its segments are known, wherever they lie
            return True
        if posixpath.basename(name) == STATUS_NAME:
            return True
        return self._is_still_named(name) or self._is_listed(name) or self._is_beside_master(name) or self._search(name)

    def named_by(self, name: str) -> set[str]:
        return self._listing(name).names if _is_playlist(name) else set()

    def _is_listed(self, name: str) -> bool:
        folder = name
        while folder:
            folder = posixpath.dirname(folder)
            if os.access(self._prefix + (source := posixpath.join(folder, FILE_LIST_NAME)), os.F_OK):
                is_listed = name in self._listing(source).names
                self._named_by |= {name: source} if is_listed else {}
                return is_listed
        return False

    def _is_still_named(self, name: str) -> bool:
        if (source := self._named_by.get(name)) is None:
            return False
        listing = self._listing(source)
        return name in listing.names or self._clock() < listing.leaving.get(name, -math.inf)

    def _is_beside_master(self, name: str) -> bool:
        path = self._root / name
        is_known = path.name == POSTER_NAME or (path.name in EXTRA_FILES and path.parent.name in VARIANTS)
        return is_known and path.with_name(MASTER_NAME).is_file()

    def _search(self, name: str) -> bool:
        """Through the playlists of the file's folder and then of those above it, and the listings that they name."""
        seen: set[str] = set()
        for folder in Path(name).parents:
            waiting = list(self._playlists_in(folder))
            while waiting:
                source = resolved_name(self._root, waiting.pop(), self._follow_symlinks)
                if source is None or source in seen:
                    continue
                seen.add(source)
                names = self._listing(source).names
                if name in names:
                    self._named_by[name] = source
                    return True
                waiting += (each for each in names if _is_playlist(each) or _is_manifest(each))
        return False

    def _playlists_in(self, folder: Path) -> Iterator[str]:
        with contextlib.suppress(OSError), os.scandir(self._root / folder) as entries:
            yield from ((folder / entry.name).as_posix() for entry in entries if _is_playlist(entry.name))

    def _listing(self, source: str) -> _Listing:
        identity, known = identity_at(self._prefix + source), self._listings.get(source)
        if known and known.identity == identity:
            return known
        listing = self._read(source, identity)
        if known:
            now_s = self._clock()
            leaving = known.leaving | dict.fromkeys(known.names - listing.names, now_s + known.grace_s)
            listing.leaving = {name: until_s for name, until_s in leaving.items() if now_s < until_s}
            for name in leaving.keys() - listing.leaving.keys():
                self._named_by.pop(name, None)
        if len(self._named_by) + len(self._listings) > MAX_NAMES:
            self._named_by.clear()
            self._listings.clear()
        self._listings[source] = listing
        self._named_by |= dict.fromkeys(listing.names, source)
        if listing.variables:  # its media playlists may import them
            self._listings = {name: each for name, each in self._listings.items() if name not in listing.names}
        return listing

    def _read(self, source: str, identity: tuple[int, ...] | None) -> _Listing:
        listing = _Listing(identity)
        if source.endswith(FILE_LIST_NAME):
            listing.names = {_joined(source, name) for name in listed_files((self._root / source).parent)}
            return listing
        if resolved_name(self._root, source, self._follow_symlinks) != source:
            return listing
        with contextlib.suppress(OSError, ValueError, RecursionError), (self._root / source).open("rb") as file:
            data = file.read(MAX_LISTING_BYTES)
            if _is_manifest(source):
                listing.names = {_joined(source, uri) for uri in manifest_uris(json.loads(data))}
                listing.grace_s = MIN_GRACE_S if b'"live":' in data else 0
                return listing
            text = data.decode(errors="replace")
            master = self._listings.get(self._named_by.get(source, ""))
            variables = dict(master.variables if master else {})
            for variable, value in _DEFINITION.findall(text):
                listing.variables[variable] = variables[variable] = _expanded(value, variables)
            listing.names = {_joined(source, _path_of(_expanded(uri, variables))) for uri in playlist_uris(data)}
            if "#EXT-X-ENDLIST" not in text and (durations_s := list(map(float, _DURATION.findall(text)))):
                listing.grace_s = max(MIN_GRACE_S, sum(durations_s) + max(durations_s))
        return listing


def _is_playlist(name: str) -> bool:
    return name[-len(PLAYLIST_SUFFIX) :].lower() == PLAYLIST_SUFFIX


def _is_manifest(name: str) -> bool:
    return posixpath.basename(name) == MANIFEST_NAME


def _expanded(text: str, variables: Mapping[str, str]) -> str:
    """No file has a name so long that the cut matters."""
    return _VARIABLE.sub(lambda found: variables.get(found[1], found[0]), text[:4096])[:4096] if "{$" in text else text


def _path_of(uri: str) -> str:
    """A whole address may be this server's own, under whatever name its viewers know it."""
    return unquote(re.sub(r"^(?:https?:)?//[^/]*|[?#].*", "", uri))


def _joined(source: str, path: str) -> str:
    return posixpath.normpath(posixpath.join("/", posixpath.dirname(source), path)).lstrip("/")
