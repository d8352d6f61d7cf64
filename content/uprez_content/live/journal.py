"""What a show has published, kept in its folder so that the same command can go on after any interruption."""

import contextlib
import json
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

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
    moved_by: int = 0
    """How far `sequence` is past the number in its files' names, since later segments were lost."""

    @property
    def file_name(self) -> str:
        return f"s{self.sequence - self.moved_by}-{self.show_id}.m4s"

    def part_name(self, number: int | str) -> str:
        return f"p{self.sequence - self.moved_by}.{number}-{self.show_id}.m4s"

    def renumber(self, sequence: int) -> None:
        self.moved_by += sequence - self.sequence
        self.sequence = sequence

    def follows(self, before: "Entry") -> bool:
        """With no discontinuity."""
        coding, coding_before = ((each.show_id, each.fallback_rungs, each.inits) for each in (self, before))
        return coding == coding_before and self.start == before.start + before.frames


class Pacing(NamedTuple):
    """What it takes to list the show's parts elsewhere."""

    part_frames: int
    segment_parts: int
    hold_back_s: float
    window_s: float


@dataclass(frozen=True)
class Header:
    options: str
    is_recording: bool
    source: FeedFormat
    rung_names: list[str]
    pacing: Pacing | None = None
    """Release 0.3 wrote none, and a rebuilt journal has lost it."""


def header_fields(header: Header) -> dict[str, Any]:
    source, picture = header.source, header.source.picture_format
    return {
        "version": FORMAT_VERSION,
        "options": header.options,
        "is_recording": header.is_recording,
        "rung_names": header.rung_names,
        "size": picture.size,
        "colours": [picture.matrix, picture.primaries, picture.transfer],
        "fps": str(source.fps),
        "has_audio": source.has_audio,
        "pacing": header.pacing,
    }


def _entry_lines(entries: Iterable[Entry]) -> str:
    """A later line for a segment replaces the earlier ones."""
    stored = (
        {STORED_NAMES.get(name, name): value for name, value in asdict(entry).items() if value or name != "moved_by"}
        for entry in entries
    )
    return "".join(json.dumps(fields, separators=(",", ":")) + "\n" for fields in stored)


def read_journal(folder: Path) -> tuple[Header | None, list[Entry]]:
    """Whatever can be read of it. A line that is damaged, or that a full disk cut short, is passed over."""
    path, header, entries = folder / JOURNAL_NAME, None, {}
    for line in path.read_bytes().split(b"\n") if path.is_file() else ():
        with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError, ArithmeticError, RecursionError):
            if "version" in (fields := json.loads(line)):
                header = header_of(fields, folder)
            elif _is_sound(entry := _entry_of(fields)):
                entries[entry.sequence] = entry
    return header, list(entries.values())


def header_of(fields: dict[str, Any], folder: Path) -> Header:
    if fields["version"] > FORMAT_VERSION:
        raise InputError(f"the show in {folder} needs a newer uprez")
    (width, height), (matrix, primaries, transfer) = map(int, fields["size"]), map(int, fields["colours"])
    picture = PictureFormat((width, height), matrix, primaries=primaries, transfer=transfer)
    source = FeedFormat(picture, Fraction(fields["fps"]), bool(fields["has_audio"]))
    names, paced = list(map(str, fields["rung_names"])), fields.get("pacing")
    pacing = Pacing(int(paced[0]), int(paced[1]), float(paced[2]), float(paced[3])) if paced else None
    return Header(str(fields["options"]), bool(fields["is_recording"]), source, names, pacing)


def _entry_of(fields: dict[str, Any]) -> Entry:
    names = {key: name for name, key in STORED_NAMES.items()}
    entry = Entry(**{names.get(key, key): value for key, value in fields.items()})
    entry.scores = [Score(*map(int, score)) for score in entry.scores]
    return entry


def _is_sound(entry: Entry) -> bool:
    """Its names say what is deleted in time, so they must be such as we give."""
    rungs = len(entry.inits)
    counts = [entry.sequence, entry.start, entry.period, entry.frames, entry.moved_by, *entry.sizes_bytes]
    return (
        all(isinstance(each, int) and each >= 0 for each in (*counts, *entry.fallback_rungs))
        and 0 < entry.date_s < 1e11
        and max(entry.fallback_rungs) < rungs == len(entry.fallback_rungs)
        and {len(entry.sizes_bytes), len(entry.scores)} <= {0, rungs}
        and all(re.fullmatch(r"init-[0-9a-f]{8}\.mp4", init) for init in entry.inits)
        and bool(re.fullmatch(r"[0-9a-f]{8}", entry.show_id))
        and bool(entry.hints is None or re.fullmatch(r"hints-[0-9a-f]{8}\.json", entry.hints))
    )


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
        self._title.write(JOURNAL_NAME, json.dumps(header_fields(self.header)) + "\n" + _entry_lines(self.entries))
        self._lines = len(self.entries)

    def compact(self) -> None:
        if self._lines > MOST_LINES_PER_ENTRY * len(self.entries):
            self.write()
