"""What the library remembers: a record in each title's folder, and one ledger for all that has no folder."""

import contextlib
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from uprez_content.library.names import PRIVATE_FOLDER, collections_of, is_within
from uprez_content.library.sources import Source
from uprez_content.system.atomic import write_bytes
from uprez_content.system.errors import InputError

FORMAT_VERSION = 1
RECORD_NAME = ".record.json"
OLD_RECORD_NAME = ".source.json"
"""From release 0.3: the name, size and time of the video, and of each of its subtitle files."""
LEDGER_PATH = f"{PRIVATE_FOLDER}/.library.json"

T = TypeVar("T")


class DamagedRecord(InputError):
    pass


@dataclass(frozen=True)
class Record:
    id: str = ""
    """What its links hold on to. It is drawn when first needed, so that equal videos give equal folders."""
    title: str = ""
    description: str = ""
    source: Source | None = None
    earlier: tuple[Source, ...] = ()
    """The videos that it was made from before, and the places where they have lain."""

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.source, *self.earlier) if self.source else self.earlier

    def with_source(self, source: Source | None) -> "Record":
        """The text beside a video replaces the description when it has changed, and not at every run."""
        earlier = {(each.path, each.sha256): each for each in self.sources}
        if source is None:
            return replace(self, source=None, earlier=tuple(earlier.values()))
        earlier.pop((source.path, source.sha256), None)
        is_rewritten = source.description and source.description != (self.source.description if self.source else "")
        is_withdrawn = self.source and self.description == self.source.description
        description = source.description if is_rewritten or is_withdrawn else self.description
        return replace(self, description=description, source=source, earlier=tuple(earlier.values()))

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Record":
        source = Source.from_fields(fields["source"]) if fields["source"] else None
        earlier = tuple(map(Source.from_fields, fields["earlier"]))
        return cls(str(fields["id"]), str(fields["title"]), str(fields["description"]), source, earlier)

    @classmethod
    def read(cls, folder: str | Path) -> "Record":
        """Empty if there is none, or if it is damaged."""
        with contextlib.suppress(DamagedRecord):
            return (
                read_versioned(f"{folder}/{RECORD_NAME}", cls.from_fields)
                or read_versioned(f"{folder}/{OLD_RECORD_NAME}", _from_old_fields)
                or cls()
            )
        return cls()

    def write(self, folder: Path) -> None:
        Record.read(folder)  # which raises rather than let a newer uprez's record be lost
        write_versioned(folder / RECORD_NAME, asdict(self))


def _from_old_fields(fields: dict[str, Any]) -> Record:
    (path, size_bytes, changed_ns), *subtitles = fields["files"]
    return Record(source=Source(str(path), int(size_bytes), int(changed_ns), subtitles=tuple(map(tuple, subtitles))))


@dataclass
class Collection:
    id: str = ""
    title: str = ""
    description: str = ""
    private: bool = False
    """Then titles that are added to it are private."""
    removed: bool = False


@dataclass(frozen=True)
class Move:
    to: str
    was_public: bool
    """Whether visitors may know the old name."""


@dataclass(frozen=True)
class Removal:
    """It outlasts the removed folder, so that the source is not packaged again."""

    name: str
    private: bool
    removed_s: float
    folder_name: str
    record: Record

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Removal":
        record = Record.from_fields(fields["record"])
        return cls(fields["name"], fields["private"], fields["removed_s"], fields["folder_name"], record)


@dataclass
class Ledger:
    collections: dict[str, Collection] = field(default_factory=dict)
    moves: dict[str, Move] = field(default_factory=dict)
    """By the old name of a title or a collection."""
    removals: list[Removal] = field(default_factory=list)
    copies: list[str] = field(default_factory=list)
    """The folders that hold a public copy."""
    private_videos: list[str] = field(default_factory=list)
    """The hashes of videos that were replaced in private titles. Making such a title public does not speak for them."""

    def note_moves(self, old: str, new: str, moves: dict[str, Move]) -> None:
        """`moves` are those of `old` and all that is in it. Earlier names lead to the new ones in one step."""
        for name, move in list(self.moves.items()):
            self.moves[name] = move = replace(move, to=moves[move.to].to) if move.to in moves else move
            if name.startswith(f"{old}/"):  # so that it holds under the collection's link too
                self.moves.setdefault(new + name.removeprefix(old), replace(move, was_public=False))
        self.moves |= moves
        for name in moves.keys() & self.collections.keys():
            self.collections[moves[name].to] = self.collections.pop(name)

    def private_collection_of(self, name: str) -> str | None:
        return next((each for each in collections_of(name) if self.collections.get(each, Collection()).private), None)

    def removals_within(self, name: str) -> list[Removal]:
        return [each for each in self.removals if is_within(each.name, name)]

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Ledger":
        return cls(
            {
                name: Collection(*(each[key] for key in ("id", "title", "description", "private", "removed")))
                for name, each in fields["collections"].items()
            },
            {name: Move(each["to"], each["was_public"]) for name, each in fields["moves"].items()},
            list(map(Removal.from_fields, fields["removals"])),
            list(fields["copies"]),
            list(fields["private_videos"]),
        )

    @classmethod
    def read(cls, library: Path) -> "Ledger":
        return read_versioned(library / LEDGER_PATH, cls.from_fields) or cls()

    def write(self, library: Path) -> None:
        private_folder(library)
        write_versioned(library / LEDGER_PATH, asdict(self))


def private_folder(library: Path) -> Path:
    """Git passes it by, since a library may be pushed to a host that serves hidden folders."""
    folder = library / PRIVATE_FOLDER
    folder.mkdir(parents=True, exist_ok=True)
    ignore = folder / ".gitignore"
    if not ignore.is_file() or not ignore.stat().st_size:
        write_bytes(ignore, b"*\n")
    return folder


def read_versioned(path: str | Path, parse: Callable[[dict[str, Any]], T]) -> T | None:
    """None if there is no such file."""
    try:
        with open(path, "rb") as file:  # noqa: PTH123 - a listing reads thousands, and Path is slow
            fields = json.loads(file.read())
        if fields["version"] != FORMAT_VERSION:
            raise InputError(f"{path} needs a newer uprez")
        return parse(fields)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise DamagedRecord(f"{path} cannot be read; mend it, or restore it from a backup") from error


def write_versioned(path: Path, fields: dict[str, Any]) -> None:
    write_bytes(path, json.dumps({"version": FORMAT_VERSION, **fields}).encode())
