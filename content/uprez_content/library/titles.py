"""Titles as they lie on the disk. A title is private by where it lies: in the library's hidden folder."""

import contextlib
import os
import stat
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from uprez_content.library.names import SITE_ASSETS, joined, natural_order
from uprez_content.library.records import OLD_RECORD_NAME, RECORD_NAME, Record
from uprez_content.system.errors import InputError
from uprez_content.title.inventory import FILE_LIST_NAME, is_from_newer_release
from uprez_content.title.manifest import MANIFEST_NAME, MASTER_NAME, SESSION_DATA_ID, VARIANTS, Manifest
from uprez_content.title.show_status import STATUS_NAME, ShowStatus, show_status

MAX_DEPTH = 32
MAX_MANIFEST_BYTES = 1 << 20


@dataclass(frozen=True)
class Title:
    name: str
    """With its collection, as in `Trips/Rome`."""
    private: bool
    path: str

    @property
    def folder(self) -> Path:
        return Path(self.path)

    @cached_property
    def record(self) -> Record:
        with contextlib.suppress(InputError):  # it is from a newer uprez
            return Record.read(self.path)
        return Record()

    @property
    def title(self) -> str:
        """As pages show it."""
        return self.record.title or self.name.rpartition("/")[2]

    @property
    def description(self) -> str:
        return self.record.description

    @cached_property
    def manifest(self) -> Manifest | None:
        return read_manifest(self.path)

    @property
    def show(self) -> ShowStatus | None:
        return show_status(self.path, self.manifest)

    @property
    def is_damaged(self) -> bool:
        """Of its ladder. Other people's HLS has no manifest, and a title may have only variants."""
        if not _is_file(f"{self.path}/{MASTER_NAME}"):
            return not streams_of(self.path) or _is_file(f"{self.path}/{MANIFEST_NAME}")
        try:
            master = (self.folder / MASTER_NAME).read_bytes()
        except OSError:
            return True
        return not master.lstrip(b"\xef\xbb\xbf").startswith(b"#EXTM3U") or (
            SESSION_DATA_ID.encode() in master and self.manifest is None and not is_from_newer_release(self.folder)
        )


def read_manifest(folder: str) -> Manifest | None:
    """None for other people's HLS, or if it is damaged or from a newer uprez. The stream may still play."""
    with contextlib.suppress(InputError, OSError), open(f"{folder}/{MANIFEST_NAME}", "rb") as file:  # noqa: PTH123
        return Manifest.from_bytes(file.read(MAX_MANIFEST_BYTES))
    return None


def streams_of(folder: str | Path) -> list[str]:
    """The master playlists that a title has, or will have when its show begins, relative to its folder."""
    return [
        inner + MASTER_NAME
        for inner in ("", *(f"{variant}/" for variant in VARIANTS))
        if _is_file(f"{folder}/{inner}{MASTER_NAME}") or _is_file(f"{folder}/{inner}{STATUS_NAME}")
    ]


def holds_title(folder: str) -> bool:
    if any(_is_file(f"{folder}/{name}") for name in (MASTER_NAME, FILE_LIST_NAME, OLD_RECORD_NAME, STATUS_NAME)):
        return True
    # Earlier releases let a title take a variant's name. Beside other titles, that is what such a folder is.
    return bool(streams_of(folder)) and (_is_file(f"{folder}/{RECORD_NAME}") or not _has_titles_inside(folder))


def walk(
    root: str, collection: str, private: bool, may_enter: Callable[[str], bool], above: frozenset[str] = frozenset()
) -> Iterator[Title]:
    """The titles under `root`, each collection's own first. `may_enter` is asked about each symbolic link."""
    here = os.path.realpath(f"{root}/{collection}")
    if here in above or len(above) > MAX_DEPTH:
        return
    inner, passed = [], VARIANTS if holds_title(here) else ()
    for last, is_link in sorted(_folders_in(here).items(), key=lambda each: natural_order(each[0])):
        name = joined(collection, last)
        path = f"{root}/{name}"
        if last in passed or (is_link and not may_enter(path)):
            continue
        if _is_file(f"{path}/{FILE_LIST_NAME}"):
            yield Title(name, private, path)
        elif holds_title(path):
            yield Title(name, private, path)
            inner += [name] * _has_titles_inside(path)
        else:
            inner.append(name)
    for name in inner:
        yield from walk(root, name, private, may_enter, above | {here})


def _has_titles_inside(title: str) -> bool:
    """Earlier releases wrote `Wedding/Speeches` inside the title `Wedding`."""
    return any(_is_file(f"{title}/{name}/{MANIFEST_NAME}") for name in _folders_in(title) if name not in VARIANTS)


def _folders_in(folder: str) -> dict[str, bool]:
    """Those that an address can name, each with whether it is a symbolic link."""
    found = {}
    with contextlib.suppress(OSError, ValueError), os.scandir(folder) as entries:
        for entry in entries:
            with contextlib.suppress(OSError, UnicodeError):
                if entry.name[0] != "." and entry.name != SITE_ASSETS and entry.is_dir() and entry.name.encode():
                    found[entry.name] = entry.is_symlink()
    return found


def _is_file(path: str) -> bool:
    try:
        return stat.S_ISREG(os.stat(path).st_mode)  # noqa: PTH116 - a listing asks thousands of times, and Path is slow
    except (OSError, ValueError):
        return False
