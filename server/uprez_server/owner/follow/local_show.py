"""Read a show that `uprez live --record` is making on this machine, part by part."""

import bisect
import contextlib
from functools import lru_cache
from itertools import count
from pathlib import Path

from uprez_content.encode.fragmenter import split_fragments
from uprez_content.library.titles import read_manifest
from uprez_content.live import parts
from uprez_content.live.journal import Entry, read_journal
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import JOURNAL_NAME
from uprez_content.title.show_status import show_status, stored_status
from uprez_server.names import identity_at
from uprez_server.owner.follow.pieces import HEAD, Part, Piece, Show, declared
from uprez_server.owner.push.protocol import Changed, packed

SEGMENTS_KEPT = 8


class LocalShow:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.state = "waiting"
        self.show: Show | None = None
        self.parts: list[Part] = []
        self.sizes_bytes: list[dict[int, int]] = []
        """Of each of `parts`, by rung."""
        self._files: dict[int, tuple[Entry, int]] = {}
        """By a part's start: its segment, and its number in that."""
        self._entries: list[Entry] = []
        self._journal: object = None
        self._segment = lru_cache(SEGMENTS_KEPT)(lambda path: list(split_fragments(path.read_bytes())))
        self._init = lru_cache(Path.read_bytes)

    @property
    def end(self) -> int:
        return self.parts[-1].end if self.parts else 0

    def index(self, tick: int) -> int:
        """Of the first part that starts then or later."""
        return bisect.bisect_left(self.parts, tick, key=lambda part: part.start)

    def look(self) -> None:
        """Finds what is new. Raises `Changed` if another show has taken this one's place."""
        status = stored_status(self.folder)
        if not (status and status.is_running):
            status = show_status(self.folder, read_manifest(str(self.folder)))
        state = status.state if status else "ended"
        if self.show and status and status.id != self.show.id:
            raise Changed("another show has taken this one's place")
        if state not in ("waiting", "ended") or self.show:
            self._read_journal(status.id if status else "")
            self._find_parts()
        self.state = "stopped" if state == "waiting" and self.show else state

    def _read_journal(self, show_id: str) -> None:
        identity = identity_at(str(self.folder / JOURNAL_NAME))
        if identity == self._journal:
            return
        header, entries = read_journal(self.folder)
        manifest = read_manifest(str(self.folder))
        if manifest and manifest.live and not manifest.live.is_recording:
            raise InputError("--follow needs a show that is kept; start it with `uprez live --record`")
        if header and header.pacing and manifest:
            rungs = [declared(header, each.name, *each.size, each.codecs, each.average_bps) for each in manifest.rungs]
            self.show = self.show or Show(show_id, header, rungs)
            self._entries, self._journal = sorted(entries, key=lambda entry: entry.start), identity

    def _find_parts(self) -> None:
        first = max(0, bisect.bisect(self._entries, self.end, key=lambda entry: entry.start) - 1)
        for entry in self._entries[first:]:
            start, number = entry.start, 0
            if self.parts and self.parts[-1].first == entry.start:
                start, number = self.end, self._files[self.parts[-1].start][1] + 1
            with contextlib.suppress(FileNotFoundError, IndexError):  # it has no more, or none yet
                for each in count(number):
                    start = self._add(entry, each, start)

    def _add(self, entry: Entry, number: int, start: int) -> int:
        """Returns where the part ends."""
        assert self.show
        found = {rung: self._read(entry, number, rung) for rung in set(entry.fallback_rungs)}
        rung, fps = entry.fallback_rungs[0], self.show.grid.fps
        frames = round(parts.duration_s(self._init(self._path(rung, entry.inits[0])), found[rung]) * fps)
        date_s = entry.date_s + float((start - entry.start) / fps)
        try:
            made_s = self._path(rung, entry.part_name(number)).stat().st_mtime
        except FileNotFoundError:
            made_s = date_s + float(frames / fps)
        times_s = round(date_s, 3), round(made_s, 2)
        self.parts.append(Part(start, frames, entry.start, *times_s, entry.fallback_rungs, entry.inits))
        self.sizes_bytes.append({rung: len(data) for rung, data in found.items()})
        self._files[start] = entry, number
        return start + frames

    def _path(self, rung: int, name: str) -> Path:
        assert self.show
        return self.folder / self.show.rungs[rung].name / name

    def _read(self, entry: Entry, number: int, rung: int) -> bytes:
        """A part's own file goes a while after its segment is whole."""
        try:
            return self._path(rung, entry.part_name(number)).read_bytes()
        except FileNotFoundError:
            return self._segment(self._path(rung, entry.file_name))[number]

    def init(self, piece: Piece) -> tuple[str, bytes]:
        entry, _ = self._files[piece.start]
        name = entry.inits[entry.fallback_rungs.index(piece.rung)]
        return name, self._init(self._path(piece.rung, name))

    def data(self, piece: Piece) -> bytes:
        try:
            head, video = parts.split(self._read(*self._files[piece.start], piece.rung))
        except (FileNotFoundError, IndexError):
            raise Changed(f"a segment of the show in {self.folder} has gone") from None
        return packed({"part": self.parts[self.index(piece.start)]}, head) if piece.kind == HEAD else video
