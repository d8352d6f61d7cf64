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

FORMAT_VERSION = 1
WRITING_NAME = ".writing"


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
    run: str
    """In its files' names, so that no cache can hold another's under them."""
    period: int
    homes: list[int]
    inits: list[str]
    frames: int = 0
    sizes_bytes: list[int] = field(default_factory=list)
    """Empty until it is whole."""
    scores: list[Score] = field(default_factory=list)
    hints: str | None = None
    """The hint file that was written when it ended."""

    @property
    def file_name(self) -> str:
        return f"s{self.sequence}-{self.run}.m4s"

    def part_name(self, number: int | str) -> str:
        return f"p{self.sequence}.{number}-{self.run}.m4s"


@dataclass(frozen=True)
class Header:
    options: str
    is_recording: bool
    source: FeedFormat
    rung_names: list[str]


def header_line(header: Header) -> str:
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


def entry_lines(entries: Iterable[Entry]) -> str:
    """A later line for a segment replaces the earlier ones."""
    return "".join(json.dumps(asdict(entry), separators=(",", ":")) + "\n" for entry in entries)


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
    entries = {}
    for line in lines:
        with contextlib.suppress(ValueError, TypeError):
            entry = Entry(**json.loads(line))
            entry.scores = [Score(*score) for score in entry.scores]
            entries[entry.sequence] = entry
    return header, list(entries.values())


def files_of(folder: Path, rung_names: Iterable[str], entry: Entry, only_parts: bool = False) -> Iterable[Path]:
    """Those that the entry says may have been written, but for its init sections, which others share."""
    for name in rung_names:
        yield from (folder / name).glob(entry.part_name("*"))
        if not only_parts:
            yield folder / name / entry.file_name
    if entry.hints:
        yield folder / entry.hints


def shown_files(folder: Path) -> list[Path]:
    """All that an interrupted show wrote."""
    header, entries = read_journal(folder) or (None, [])
    names = header.rung_names if header else []
    inits = [folder / name / init for entry in entries for name, init in zip(names, entry.inits, strict=True)]
    return [*(path for entry in entries for path in files_of(folder, names, entry)), *inits, folder / WRITING_NAME]
