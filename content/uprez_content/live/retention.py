"""Delete what a show no longer lists. Only files that its journal names are touched."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from uprez_content.live import heartbeat
from uprez_content.live.journal import Entry, Journal, read_journal
from uprez_content.live.recovery import Interrupted
from uprez_content.title.writer import WRITING_NAME

PARTS_KEPT_SEGMENTS = 6


def _files_of(folder: Path, rung_names: Iterable[str], entry: Entry, only_parts: bool = False) -> Iterator[Path]:
    """Those that the entry says may have been written, but for its init sections, which others share."""
    for name in rung_names:
        yield from (folder / name).glob(entry.part_name("*"))
        if not only_parts:
            yield folder / name / entry.file_name
    if entry.hints:
        yield folder / entry.hints


def forget_parts(folder: Path, journal: Journal) -> None:
    """All that the interrupted runs have left of parts and hints."""
    for show_id in {entry.show_id for entry in journal.entries}:
        remove(path for name in journal.header.rung_names for path in (folder / name).glob(f"p*.*-{show_id}.m4s"))
    remove(folder / entry.hints for entry in journal.entries if entry.hints)


def shown_files(folder: Path, interrupted: Interrupted | None) -> list[Path]:
    """All that an interrupted show wrote."""
    header, entries = read_journal(folder)
    if interrupted:
        header, entries = interrupted.header, entries + interrupted.entries
    names = header.rung_names if header else []
    inits = [folder / name / init for entry in entries for name, init in zip(names, entry.inits, strict=False)]
    unfinished = [folder / WRITING_NAME, folder / heartbeat.WRITING_NAME]
    return [*(path for entry in entries for path in _files_of(folder, names, entry)), *inits, *unfinished]


def forget_old(folder: Path, journal: Journal, listed: int, hints: str | None) -> None:
    """RFC 8216 §6.2.2: a segment stays for as long as the playlist lasts after it has left it."""
    for entry in journal.entries[-PARTS_KEPT_SEGMENTS - 3 : -PARTS_KEPT_SEGMENTS]:
        delete(folder, journal, entry, hints, only_parts=True)
    while not journal.header.is_recording and len(journal.entries) > 2 * listed + 1:
        delete(folder, journal, journal.entries.pop(0), hints)
    journal.compact()


def delete(folder: Path, journal: Journal, entry: Entry, hints: str | None, only_parts: bool = False) -> None:
    """`hints` is the hint file that is in use. It stays, as does an init section that the journal still names."""
    names = journal.header.rung_names
    remove(path for path in _files_of(folder, names, entry, only_parts) if path.name != hints)
    for rung, init in enumerate(() if only_parts else entry.inits):
        if entry.fallback_rungs[rung] == rung and not any(each.inits[rung] == init for each in journal.entries):
            remove([folder / names[rung] / init])


def remove(paths: Iterable[Path]) -> None:
    for path in list(paths):
        with contextlib.suppress(OSError):  # on Windows, a file that is being served
            path.unlink()
