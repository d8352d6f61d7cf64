"""What a library holds: its titles, their collections, and each title's streams. Any thread may ask."""

import contextlib
import logging
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from uprez_content.library.titles import SITE_ASSETS
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import MANIFEST_NAME, MASTER_NAME, POSTER_NAME, VARIANTS, Manifest
from uprez_server.names import identity_at, is_safe_name, resolved_name

MAX_DEPTH = 12
MAX_MANIFEST_BYTES = 1 << 20

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Stream:
    """A title's ladder, or one of its variants."""

    title: str
    """Its folder, from the library; empty where the library is itself one title."""
    variant: str
    manifest: Manifest | None
    """None for other people's HLS, or if it is damaged or from a newer uprez. The stream may still play."""
    has_poster: bool

    @property
    def folder(self) -> str:
        """From the library, with a slash at the end."""
        return "".join(f"{part}/" for part in (self.title, self.variant) if part)

    @property
    def collection(self) -> str:
        return self.title.rpartition("/")[0]

    @property
    def name(self) -> str:
        return self.title.rpartition("/")[2]

    @property
    def is_live(self) -> bool:
        return bool(self.manifest and self.manifest.live and self.manifest.live.state != "ended")


Titles = dict[str, list[Stream]]


class Catalogue:
    def __init__(self, root: Path, follow_symlinks: bool = False) -> None:
        self._root = root
        self._follow_symlinks = follow_symlinks
        self._known: dict[str, tuple[object, Stream | None]] = {}
        """By folder, with the identities of the files that it was read from."""
        self._warned_of: set[str] = set()

    def streams_at(self, title: str) -> list[Stream]:
        """Those that the server would give out, the ladder first."""
        streams = [stream for variant in ("", *VARIANTS) if (stream := self._stream(title, variant))]
        # Other people's HLS is listed only at the top, where it was put to be seen.
        return streams if "/" not in title or any(stream.manifest for stream in streams) else []

    def titles(self, collection: str = "") -> Titles:
        """Those in it and in the collections inside it, in the order in which people would sort them."""
        return dict(self._walk(collection, frozenset()))

    def _walk(self, collection: str, above: frozenset[str]) -> Iterator[tuple[str, list[Stream]]]:
        here = os.path.realpath(self._root / collection)
        if here in above or len(above) > MAX_DEPTH:
            return
        inner = []
        for name in sorted(self._folders_in(here), key=_natural_order):
            title = f"{collection}/{name}" if collection else name
            if streams := self.streams_at(title):
                yield title, streams
            elif self._may_enter(title):
                inner.append(title)
        for title in inner:
            yield from self._walk(title, above | {here})

    def _folders_in(self, folder: str) -> Iterator[str]:
        with contextlib.suppress(OSError, ValueError), os.scandir(folder) as entries:
            names = (entry.name for entry in entries if entry.is_dir())
            yield from (name for name in names if name != SITE_ASSETS and is_safe_name(name) and _fits_a_url(name))

    def _may_enter(self, title: str) -> bool:
        if self._follow_symlinks or Path(os.path.realpath(self._root / title)).is_relative_to(self._root):
            return True
        if title not in self._warned_of:
            self._warned_of.add(title)
            logger.warning("%s is left out, since it leads outside the library; see serve --follow-symlinks", title)
        return False

    def _stream(self, title: str, variant: str) -> Stream | None:
        folder = "".join(f"{part}/" for part in (title, variant) if part)
        prefix = f"{self._root}/{folder}"
        if (master := identity_at(prefix + MASTER_NAME)) is None:
            self._known.pop(folder, None)
            return None
        identity = master, identity_at(prefix + MANIFEST_NAME), identity_at(prefix + POSTER_NAME)
        known = self._known.get(folder)
        if known is None or known[0] != identity:
            stream = Stream(title, variant, self._manifest(folder), self._is_served(folder + POSTER_NAME))
            known = self._known[folder] = identity, stream if self._is_served(folder + MASTER_NAME) else None
        return known[1]

    def _is_served(self, relative: str) -> bool:
        return resolved_name(self._root, relative, self._follow_symlinks) is not None

    def _manifest(self, folder: str) -> Manifest | None:
        if self._is_served(folder + MANIFEST_NAME):
            with contextlib.suppress(InputError, OSError), (self._root / folder / MANIFEST_NAME).open("rb") as file:
                return Manifest.from_bytes(file.read(MAX_MANIFEST_BYTES))
        return None


def _natural_order(name: str) -> list[str]:
    """`Lesson 2` comes before `Lesson 10`."""
    return [part.zfill(20) if at % 2 else part for at, part in enumerate(re.split("([0-9]+)", name.casefold()))]


def _fits_a_url(name: str) -> bool:
    """A name that is not UTF-8 comes with surrogates."""
    return name.isascii() or not any("\ud800" <= character <= "\udfff" for character in name)
