"""What a show has published, kept in its folder so that the same command can go on after any interruption."""

import contextlib
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from uprez_content.live.feed import FeedFormat
from uprez_content.media.video.picture_format import PictureFormat
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import JOURNAL_NAME
from uprez_content.title.writer import TitleWriter

FORMAT_VERSION = 1
MOST_LINES_PER_ENTRY = 6
STORED_NAMES = {"show_id": "run", "fallback_rungs": "homes"}
"""An entry's keys in the file, where they are not its fields' names."""


class Score(NamedTuple):
    """In the hint file's units."""

    vmaf: int
    vmaf_enhanced: int
    gain: int
    strength: int


@dataclass
class Entry:
    """One segment, in every rung."""

    sequence: int
    start: int
    date_s: float
    show_id: str
    """In its files' names, so that no cache can hold another's under them."""
    period: int
    fallback_rungs: list[int]
    """For each rung, the one whose files it lists: itself, unless it has been given up."""
    inits: list[str]
    frames: int = 0
    sizes_bytes: list[int] = field(default_factory=list)
    """Empty until it is whole."""
    scores: list[Score] = field(default_factory=list)
    hints: str | None = None
    """The hint file that was written when it ended."""

    @property
    def file_name(self) -> str:
        return f"s{self.sequence}-{self.show_id}.m4s"

    def part_name(self, number: int | str) -> str:
        return f"p{self.sequence}.{number}-{self.show_id}.m4s"


@dataclass(frozen=True)
class Header:
    options: str
    is_recording: bool
    source: FeedFormat
    rung_names: list[str]


def _header_line(header: Header) -> str:
    source, picture = header.source, header.source.picture_format
    fields = {
        "version": FORMAT_VERSION,
        "options": header.options,
        "is_recording": header.is_recording,
        "rung_names": header.rung_names,
        "size": picture.size,
        "colours": [picture.matrix, picture.primaries, picture.transfer],
        "fps": str(source.fps),
        "has_audio": source.has_audio,
    }
    return json.dumps(fields) + "\n"


def _entry_lines(entries: Iterable[Entry]) -> str:
    """A later line for a segment replaces the earlier ones."""
    stored = ({STORED_NAMES.get(name, name): value for name, value in asdict(entry).items()} for entry in entries)
    return "".join(json.dumps(fields, separators=(",", ":")) + "\n" for fields in stored)


def read_journal(folder: Path) -> tuple[Header, list[Entry]] | None:
    """None if there is none. A line that a full disk cut short is passed over."""
    try:
        first, *lines = (folder / JOURNAL_NAME).read_text().split("\n")
        fields = json.loads(first)
        if fields["version"] != FORMAT_VERSION:
            raise InputError(f"the show in {folder} needs a newer uprez")
        (width, height), (matrix, primaries, transfer) = fields["size"], fields["colours"]
        picture = PictureFormat((width, height), matrix, primaries=primaries, transfer=transfer)
        source = FeedFormat(picture, Fraction(fields["fps"]), fields["has_audio"])
        header = Header(fields["options"], fields["is_recording"], source, fields["rung_names"])
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder / JOURNAL_NAME} is damaged; remove it and give --force to start afresh") from error
    entries, names = {}, {key: name for name, key in STORED_NAMES.items()}
    for line in lines:
        with contextlib.suppress(ValueError, TypeError, AttributeError):
            entry = Entry(**{names.get(key, key): value for key, value in json.loads(line).items()})
            entry.scores = [Score(*score) for score in entry.scores]
            entries[entry.sequence] = entry
    return header, list(entries.values())


class Journal:
    """The file, and the entries that it holds."""

    def __init__(self, header: Header, title: TitleWriter) -> None:
        self.header = header
        self.entries: list[Entry] = []
        self._title = title
        self._lines = 0

    def log(self, entry: Entry) -> None:
        with (self._title.folder / JOURNAL_NAME).open("a") as journal:
            journal.write(_entry_lines([entry]))
        self._lines += 1

    def write(self) -> None:
        self._title.write(JOURNAL_NAME, _header_line(self.header) + _entry_lines(self.entries))
        self._lines = len(self.entries)

    def compact(self) -> None:
        if self._lines > MOST_LINES_PER_ENTRY * len(self.entries):
            self.write()
