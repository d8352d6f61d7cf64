"""What a library holds, and where a title may go. Nothing here changes it."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from uprez_content.library import folders, privacy
from uprez_content.library.links import Links, ShareLink
from uprez_content.library.names import (
    PRIVATE_FOLDER,
    checked,
    collections_of,
    first_free,
    joined,
    look,
    natural_order,
)
from uprez_content.library.records import Ledger
from uprez_content.library.sources import Source
from uprez_content.library.titles import Title, holds_title, walk
from uprez_content.system.errors import InputError
from uprez_content.system.validation import as_path
from uprez_content.title.manifest import MASTER_NAME, VARIANTS, Manifest


class Index:
    def __init__(self, folder: str | Path) -> None:
        self.root = as_path("library", folder)
        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"the library {self.root} is not a folder")
        self.link_files = Links(self.root)
        self._sides = {True: f"{self.root}/{PRIVATE_FOLDER}", False: str(self.root)}

    def titles(self, collection: str = "") -> list[Title]:
        """Private ones too, in the order in which people would sort them."""
        self.check_exists()
        name = collection and self.spelled(collection)
        titles = [*self.walk(name, private=True), *self.walk(name, private=False)]
        return sorted(titles, key=lambda title: list(map(natural_order, title.name.split("/"))))

    def walk(
        self, collection: str, private: bool, may_enter: Callable[[str], bool] = lambda _: True
    ) -> Iterator[Title]:
        return walk(self._sides[private], collection, private, may_enter)

    def find(self, name: str, private: bool | None = None) -> Title | None:
        """By its exact name."""
        for side in (True, False) if private is None else (private,):
            collection, _, last = (path := f"{self._sides[side]}/{name}").rpartition("/")
            if holds_title(path) and not (last in VARIANTS and "/" in name and holds_title(collection)):
                return Title(name, side, path)
        return None

    def folder(self, name: str, private: bool = False) -> Path:
        """Where the title is, or else where a new one would be."""
        return title.folder if (title := self.find(name)) else Path(self._sides[private], name)

    def spelled(self, name: str) -> str:
        """The name as the library spells it, as far as it has one that looks the same."""
        known = ""
        for part in checked(name).split("/"):
            places = [f"{side}/{known}" for side in self._sides.values()]
            if not any(os.path.lexists(f"{place}/{part}") for place in places):
                wanted = look(part)
                part = next((each for place in places for each in _entries(place) if look(each) == wanted), part)
            known = joined(known, part)
        return known

    def named(self, name: str) -> list[Title]:
        """The title with that name, or those of the collection. Raises if there is none."""
        self.check_exists()
        name = self.spelled(name)
        if titles := [title for side in (True, False) if (title := self.find(name, side))] or self.titles(name):
            return titles
        ledger = self.ledger()
        fate = f"; it is now {ledger.moves[name].to!r}" if name in ledger.moves else ""
        fate = "; it was removed" if ledger.removals_within(name) else fate
        raise InputError(f"the library {self.root} has no title named {name!r}{fate}")

    def ledger(self) -> Ledger:
        return Ledger.read(self.root)

    def is_collection(self, name: str) -> bool:
        return not self.find(name) and any(next(self.walk(name, side), None) for side in (True, False))

    def is_free(self, name: str) -> bool:
        name = self.spelled(name)
        return all(folders.is_vacant(Path(side, name)) for side in self._sides.values())

    def can_take(self, name: str) -> bool:
        """Whether a new title could be published there, keeping any hidden files that lie there."""
        try:
            self.check_place(name := self.spelled(name))
            for side in self._sides.values():
                folders.check_replaceable(Path(side, name), force=False)
        except InputError:
            return False
        return True

    def check_place(self, name: str) -> None:
        """Whether a title could have this name without hiding another, or being hidden."""
        if self.find(name):
            return
        if (self.root / MASTER_NAME).is_file():
            raise InputError(f"{self.root} is one title; give the library, which is the folder above it")
        if name.rpartition("/")[2].casefold() in VARIANTS:
            raise InputError(f"{name!r} cannot name a title, since {', '.join(VARIANTS)} name a title's variants")
        if outer := next(filter(self.find, collections_of(name)), None):
            raise InputError(f"{outer} is a title, so it cannot hold {name}; rename it, or choose another name")
        if self.is_collection(name):
            raise InputError(f"{name} is a collection; choose another name")

    def reason_to_hide(
        self, name: str, source: Source | None, manifest: Manifest | None = None, is_vouched: bool = False
    ) -> str | None:
        """Why a title of this video must not be public without its owner's word."""
        old, ledger = self.find(name), self.ledger()
        if old and source and old.record.source and source.is_same_video(old.record.source):
            return None
        if not old and (closed := ledger.private_collection_of(name)):
            return f"the collection {closed} is"
        if source and source.sha256 in ledger.private_videos:
            return "its video was once a private title's"
        private = [privacy.Private(each.name, each.record) for each in ledger.removals if each.private]
        for title in self.walk("", private=True):
            is_known = any(each.sha256 for each in title.record.sources)
            private.append(privacy.Private(title.name, title.record, None if is_known else title.manifest))
        return privacy.reason_to_hide(name, source, manifest, private, is_new=not (old or is_vouched))

    def place_for(self, name: str, is_free: Callable[[str], bool] = lambda _: True) -> str:
        """Where a title of that name goes: into its collection as that is now named, and never inside a title."""
        *parts, last = name.split("/")
        collection, moves = "", self.ledger().moves if parts else {}
        for part in parts:
            collection = self.spelled(joined(collection, part))
            if collection in moves and self.is_free(collection) and self.is_collection(moves[collection].to):
                collection = moves[collection].to
            elif self.find(collection) or self.is_collection(f"{collection} (folder)"):
                collection = first_free(self.spelled(f"{collection} (folder)"), lambda each: not self.find(each))
        return first_free(joined(collection, last), is_free)

    def target_of(self, link: ShareLink, ledger: Ledger) -> str | None:
        """The present name of what the link opens. A rename that was cut short has not rewritten the link yet."""
        for name in (link.title, *([move.to] if (move := ledger.moves.get(link.title)) else [])):
            if link.is_collection:
                collection = ledger.collections.get(name)
                if collection and collection.id == link.target_id and not collection.removed:
                    return name
            elif (title := self.find(name)) and link.target_id in ("", title.record.id):
                return name
        return None

    def check_exists(self) -> None:
        if not self.root.is_dir():
            raise InputError(f"the library {self.root} is not a folder; make one with uprez package")


def enclosing_library(folder: Path) -> tuple[Path, str]:
    """The library and the collection, so that `-o library/Course` puts no public lesson beside a private one."""
    for above in () if (folder / PRIVATE_FOLDER).exists() else folder.resolve().parents:
        inner = folder.resolve().relative_to(above)
        if os.access(above / PRIVATE_FOLDER / ".gitignore", os.F_OK) and (above / PRIVATE_FOLDER / inner).is_dir():
            return above, inner.as_posix()
    return folder, ""


def _entries(folder: str) -> list[str]:
    try:
        return [name for name in os.listdir(folder) if name[0] != "."]  # noqa: PTH208 - Path is slow
    except (OSError, ValueError):
        return []
