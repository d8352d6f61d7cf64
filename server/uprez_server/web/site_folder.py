"""The folder of a static site. uprez replaces and deletes in it only what its own records say that it wrote."""

import contextlib
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from uprez_content.library.folders import is_site_page, prune
from uprez_content.library.names import SITE_ASSETS, SITE_PAGE
from uprez_content.library.records import FORMAT_VERSION, DamagedRecord, read_versioned
from uprez_content.system.atomic import set_aside
from uprez_content.system.errors import InputError
from uprez_content.system.partials import PARTIAL_PREFIX
from uprez_server.catalogue import Card
from uprez_server.web.pages import SEARCH_INDEX_NAME, Page

RECORD = f"{SITE_ASSETS}/.written.json"
LISTS = f"{SITE_ASSETS}/.titles"
"""A file for each title, with the names that were written for it. Only a title that has changed needs its list read."""

Content = bytes | Callable[[], bytes] | Path
"""A file's bytes, what makes them, or the file to copy."""


class Entry(NamedTuple):
    """All that a title's files were made from."""

    stamp: int
    card: Card
    collection_label: str


@dataclass
class SiteRecord:
    url: str = ""
    library: str = ""
    build: str = ""
    own_hls_js: str = ""
    shared: list[str] = field(default_factory=list)
    listings: dict[str, str] = field(default_factory=dict)
    """The catalogue's files, each with a digest of what it was made from."""
    titles: dict[str, Entry] = field(default_factory=dict)

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "SiteRecord":
        titles = {card[0]: Entry(stamp, Card(*card), label) for stamp, card, label in fields.get("titles", ())}
        texts = (str(fields.get(key, "")) for key in ("url", "library", "build", "own_hls_js"))
        return cls(*texts, list(map(str, fields["assets"])), dict(fields.get("listings", {})), titles)  # type: ignore[call-arg, arg-type]

    def to_fields(self) -> dict[str, Any]:
        fields = vars(self) | {"titles": list(self.titles.values())}
        return {"assets": fields.pop("shared"), **fields}


class SiteFolder:
    def __init__(self, root: Path, force: bool = False) -> None:
        self.root = root
        self.force = force
        self.record = SiteRecord()
        with contextlib.suppress(DamagedRecord):
            self.record = read_versioned(root / RECORD, SiteRecord.from_fields) or self.record

    def keep_titles(self, names: set[str]) -> bool:
        """Deletes the files of all others. Returns whether there were any."""
        try:
            stale = set(os.listdir(self.root / LISTS)) - set(map(_list_name, names))  # noqa: PTH208 - Path is slow
        except FileNotFoundError:
            return False
        for name in stale:
            self._remove(self._listed(name))
            (self.root / LISTS / name).unlink()
        return bool(stale)

    def withdraw_listings(self) -> None:
        self._remove(self.record.listings)

    def write(
        self,
        titles: Mapping[str, Mapping[str, Content]],
        shared: Mapping[str, Content],
        listings: Mapping[str, Page],
        is_anew: bool,
    ) -> None:
        """Names are recorded before they are written, so that an interrupted run leaves nothing unrecorded."""
        record = self.record
        lists = {name: self._listed(_list_name(name)) for name in titles}
        for name, files in titles.items():
            self._make_way(files.keys() - lists[name])
        self._make_way(listings.keys() - record.listings.keys())
        digests = {path: page.digest for path, page in listings.items()}
        earlier_shared, earlier_listings = set(record.shared), record.listings
        if shared.keys() - earlier_shared or digests.keys() - earlier_listings.keys():
            record.shared = sorted(earlier_shared | shared.keys())
            record.listings = dict.fromkeys([*earlier_listings, *digests], "")
            self.save()
        self._remove(earlier_listings.keys() - digests.keys())
        for path, content in shared.items():
            if is_anew or path not in earlier_shared:
                self._put(path, content)
        for name, files in titles.items():
            self._put_title(name, files, lists[name])
        for path, page in listings.items():
            if is_anew or earlier_listings.get(path) != digests[path] or not (self.root / path).exists():
                self._put(path, page.render)
        record.listings = digests
        if is_anew:
            self._remove(earlier_shared - shared.keys() - digests.keys())
            record.shared = sorted(shared)

    def save(self) -> None:
        self._put(RECORD, _as_json(self.record.to_fields()))

    def _put_title(self, name: str, files: Mapping[str, Content], earlier: set[str]) -> None:
        """Playlists come after what they name, and the master playlist last of them."""
        path = f"{LISTS}/{_list_name(name)}"
        self._put(path, _as_json({"files": sorted(earlier | files.keys())}))
        for each in sorted(files, key=lambda each: (each.endswith((".m3u8", ".html")), -each.count("/"))):
            self._put(each, files[each])
        if earlier - files.keys():
            self._remove(earlier - files.keys())
            self._put(path, _as_json({"files": sorted(files)}))

    def _listed(self, list_name: str) -> set[str]:
        with contextlib.suppress(InputError):
            return read_versioned(self.root / LISTS / list_name, lambda fields: set(map(str, fields["files"]))) or set()
        return set()

    def _make_way(self, unrecorded: Iterable[str]) -> None:
        for path in (self.root / each for each in unrecorded if f"{SITE_ASSETS}/" not in each):
            if path.exists() and not (is_site_page(path) or _is_search_index(path)):
                if not self.force:
                    raise InputError(f"{path} exists and is not a file that uprez wrote; --force sets it aside")
                set_aside(path, is_site_page)

    def _put(self, name: str, content: Content) -> None:
        """A file that is right already keeps its date, so that caches and uploads pass it by."""
        path = self.root / name
        body = content if isinstance(content, bytes | Path) else content()
        with contextlib.suppress(FileNotFoundError):
            if _stamp(path) == _stamp(body) if isinstance(body, Path) else path.read_bytes() == body:
                return
            if name.endswith(".html") and path.stat().st_size:
                self._make_way([name])
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"{PARTIAL_PREFIX}site")  # not synced, since all of this can be written again
        try:
            if isinstance(body, Path):
                shutil.copy2(body, partial)
            else:
                partial.write_bytes(body)
        except OSError:
            partial.unlink(missing_ok=True)
            if not isinstance(body, Path) or body.exists():  # or else a show has moved on
                raise
        else:
            partial.replace(path)

    def _remove(self, names: Iterable[str]) -> None:
        root = self.root.resolve()
        for path in ((root / each).resolve() for each in names):
            if path.is_relative_to(root) and path.is_file() and (path.suffix != ".html" or is_site_page(path)):
                path.unlink()
                prune(path.parent, root)


def _is_search_index(path: Path) -> bool:
    """It has no room for a mark, so it is known by its shape and by the catalogue beside it."""
    is_beside = path.name == SEARCH_INDEX_NAME and path.is_file() and is_site_page(path.with_name(SITE_PAGE))
    return is_beside and path.read_bytes().startswith(b'[["')


def _list_name(title: str) -> str:
    return hashlib.sha256(title.encode()).hexdigest()[:16]


def _as_json(fields: dict[str, Any]) -> bytes:
    return json.dumps({"version": FORMAT_VERSION, **fields}, separators=(",", ":")).encode()


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
