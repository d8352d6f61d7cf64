"""Write a show into its folder, part by part. At every moment, whatever a playlist names is there and whole."""

import contextlib
import secrets
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from uprez_content.live.journal import (
    WRITING_NAME,
    Entry,
    Header,
    Score,
    entry_lines,
    files_of,
    header_line,
)
from uprez_content.live.listing import Listing
from uprez_content.live.parts import Part
from uprez_content.media.frame import Frame
from uprez_content.media.mark import is_ours
from uprez_content.title.codec_strings import codecs_of
from uprez_content.title.live_playlists import PARTS_PLAYLIST_NAME
from uprez_content.title.manifest import (
    JOURNAL_NAME,
    MANIFEST_NAME,
    MASTER_NAME,
    POSTER_NAME,
    Attachment,
    Live,
    Manifest,
    RungInfo,
)
from uprez_content.title.playlists import MEDIA_PLAYLIST_NAME, DeclaredRung, WrittenRung, master_playlist
from uprez_content.title.poster import PosterPicker

PARTS_KEPT_SEGMENTS = 6
HINTED_SEGMENTS = 3
DATE_SLACK_S = 0.1
LAST_PARTS_S = 1.5
"""When a show ends, its parts stay this long for those who have just been told of them."""


class LivePublisher:
    def __init__(
        self, folder: Path, header: Header, listing: Listing, new_folder: Callable[[], AbstractContextManager[Path]]
    ) -> None:
        """Unless `resume` is called, the first part goes into a `new_folder`, which then replaces `folder`."""
        self.folder = folder
        self._header = header
        self._listing = listing
        self._new_folder = new_folder
        self._entries: list[Entry] = []
        self._run = secrets.token_hex(4)
        self._parts: dict[int, list[bytes]] = {}
        """Of the segment under way, by rung."""
        self._journal_lines = 0
        self._hints: Attachment | None = None
        self._is_away = False
        self._has_begun = False

    @property
    def frames(self) -> int:
        return self._entries[-1].start + self._entries[-1].frames if self._entries else 0

    @property
    def next_sequence(self) -> int:
        return self._entries[-1].sequence + 1 if self._entries else 0

    def resume(self, entries: Sequence[Entry]) -> None:
        """The parts that every rung has of the last segment become a short one."""
        self._entries = list(entries)
        last = self._entries[-1]
        if not last.sizes_bytes:
            self._parts = {home: [] for home in last.homes}
            last.frames = 0
            for number in range(self._listing.grid.segment_parts):
                paths = {home: self._path(home, last.part_name(number)) for home in self._parts}
                if not all(path.is_file() for path in paths.values()):
                    break
                for home, path in paths.items():
                    self._parts[home].append(path.read_bytes())
                last.frames += self._listing.grid.part_frames
            if last.frames:
                self._close_segment()
            else:
                self._entries.pop()
        for entry in entries:
            _remove(files_of(self.folder, self._header.rung_names, entry, only_parts=True))
        self._write_journal()

    def add(self, parts: Mapping[int, Part], homes: Sequence[int], date_s: float, poster: Frame | None = None) -> None:
        """The same stretch of each rung that is being encoded. `date_s` is when its first frame arrived."""
        if self._entries:
            self._add(parts, homes, date_s, poster)
            return
        folder = self.folder
        with self._new_folder() as self.folder:
            self._write_journal()
            self._add(parts, homes, date_s, poster)
        self.folder = folder

    def _add(self, parts: Mapping[int, Part], homes: Sequence[int], date_s: float, poster: Frame | None) -> None:
        first = parts[homes[0]]
        if first.is_independent:
            self._open_segment(parts, homes, date_s)
        entry = self._entries[-1]
        for rung, part in parts.items():
            self._write(self._path(rung, entry.part_name(len(self._parts[rung]))), part.data)
            self._parts[rung].append(part.data)
        entry.frames += first.frames
        if entry.frames >= self._listing.grid.segment_frames:
            self._close_segment()
        window = self._listing.window(self._entries)
        for at in range(len(homes)):
            self._write(self._path(at, PARTS_PLAYLIST_NAME), self._listing.parts_playlist(at, window).encode())
            if entry.sizes_bytes or first.is_independent:
                self._write(self._path(at, MEDIA_PLAYLIST_NAME), self._listing.playlist(at, window).encode())
        if poster and (not (path := self.folder / POSTER_NAME).exists() or is_ours(path)):
            (picker := PosterPicker(0)).offer(0, [poster])
            picker.write(self.folder)
        if entry.sizes_bytes or not self._has_begun:
            self._write_manifest()
            self._forget_old(window)
        if not self._has_begun:
            self._write(self.folder / MASTER_NAME, master_playlist(self._listing.rungs).encode())
            self._has_begun = True

    def _open_segment(self, parts: Mapping[int, Part], homes: Sequence[int], date_s: float) -> None:
        last = self._entries[-1] if self._entries else None
        if last and not last.sizes_bytes:
            self._close_segment()
        inits = [Attachment.of("init", ".mp4", parts[home].init).uri for home in homes]
        is_same = last is None or (last.run, last.homes, last.inits) == (self._run, list(homes), inits)
        following_s = last.date_s + float(last.frames / self._listing.grid.fps) if last else date_s
        # A source that is fed faster than real time must not make the dates overlap.
        is_steady = (last is not None and following_s - date_s > 1) or abs(date_s - following_s) < DATE_SLACK_S
        date_s = following_s if is_steady and is_same else date_s
        period = (last.period if last else 0) + (not is_same)
        self._entries.append(Entry(self.next_sequence, self.frames, date_s, self._run, period, list(homes), inits))
        self._log(self._entries[-1])
        self._parts = {rung: [] for rung in parts}
        for rung, part in parts.items() if last is None or not is_same else ():
            self._path(rung, "").mkdir(exist_ok=True)
            self._write(self._path(rung, inits[rung]), part.init)
        if not self._has_begun:
            rungs = zip(self._listing.rungs, homes, strict=True)
            described = [replace(rung, codecs=codecs_of(parts[home].init)) for rung, home in rungs]
            self._listing = replace(self._listing, rungs=described)

    def _close_segment(self) -> None:
        entry = self._entries[-1]
        for rung, parts in self._parts.items():
            self._write(self._path(rung, entry.file_name), b"".join(parts))
        entry.sizes_bytes = [sum(map(len, self._parts[home])) for home in entry.homes]
        hints = self._listing.hints(self._entries[-HINTED_SEGMENTS:])
        self._hints = Attachment.of("hints", ".json", hints) if hints else self._hints
        entry.hints = self._hints.uri if self._hints else None
        self._log(entry)
        if hints and self._hints:
            self._write(self.folder / self._hints.uri, hints)

    def add_scores(self, sequence: int, scores: list[Score]) -> None:
        for entry in self._entries[-PARTS_KEPT_SEGMENTS:]:
            if entry.sequence == sequence:
                entry.scores = scores
                self._log(entry)

    def set_away(self, is_away: bool) -> None:
        if is_away != self._is_away:
            self._is_away = is_away
            if self._has_begun:
                self._write_manifest()

    def _write_manifest(self) -> None:
        live = Live("away" if self._is_away else "on", self._header.is_recording)
        self._write_manifest_of(self._listing.rungs, self._listing.window(self._entries), live)

    def _write_manifest_of(
        self, rungs: Sequence[DeclaredRung | WrittenRung], entries: Sequence[Entry], live: Live | None
    ) -> None:
        source, frames = self._header.source, sum(entry.frames for entry in entries)
        listed = tuple(RungInfo(rung.name, *rung.size, rung.average_bps, rung.codecs) for rung in rungs)
        size, fps = source.picture_format.size, float(source.fps)
        manifest = Manifest(*size, fps, frames, source.has_audio, listed, self._hints, live=live)
        self._write(self.folder / MANIFEST_NAME, manifest.to_bytes())

    def _forget_old(self, window: Sequence[Entry]) -> None:
        """RFC 8216 §6.2.2: a segment stays for as long as the playlist lasts after it has left it."""
        for entry in self._entries[-PARTS_KEPT_SEGMENTS - 3 : -PARTS_KEPT_SEGMENTS]:
            self._delete(entry, only_parts=True)
        while not self._header.is_recording and len(self._entries) > 2 * len(window) + 1:
            self._delete(self._entries.pop(0))
        if self._journal_lines > 6 * len(self._entries):
            self._write_journal()

    def _delete(self, entry: Entry, only_parts: bool = False) -> None:
        kept = self.folder / self._hints.uri if self._hints else None
        _remove(path for path in files_of(self.folder, self._header.rung_names, entry, only_parts) if path != kept)
        for rung, init in enumerate(() if only_parts else entry.inits):
            if entry.homes[rung] == rung and not any(each.inits[rung] == init for each in self._entries):
                _remove([self._path(rung, init)])

    def finish(self) -> None:
        """A recording becomes an ordinary title. Of any other show, the window stays."""
        if not self._has_begun:
            return
        if not self._entries[-1].sizes_bytes:
            self._close_segment()
        is_recording, everything = self._header.is_recording, self._entries
        self._entries = everything if is_recording else list(self._listing.window(everything))
        hints, rungs = self._listing.hints(self._entries), self._listing.as_written(self._entries)
        self._hints = Attachment.write(self.folder, "hints", ".json", hints) if hints else None
        for at in range(len(rungs)):
            playlist = self._listing.playlist(at, self._entries, "VOD" if is_recording else "window")
            self._write(self._path(at, MEDIA_PLAYLIST_NAME), playlist.encode())
            _remove([self._path(at, PARTS_PLAYLIST_NAME)])
        self._write(self.folder / MASTER_NAME, master_playlist(rungs).encode())
        self._write_manifest_of(rungs, self._entries, None if is_recording else Live("ended"))
        try:
            time.sleep(LAST_PARTS_S)
        finally:
            for entry in everything:
                self._delete(entry, only_parts=entry.sequence >= self._entries[0].sequence)
            _remove([self.folder / JOURNAL_NAME])

    def _path(self, rung: int, name: str) -> Path:
        return self.folder / self._header.rung_names[rung] / name

    def _write(self, path: Path, data: bytes) -> None:
        """Not synced: that would hold every part up for the disk."""
        try:
            (self.folder / WRITING_NAME).write_bytes(data)
            (self.folder / WRITING_NAME).replace(path)
        except OSError:
            _remove([self.folder / WRITING_NAME])
            raise

    def _log(self, entry: Entry) -> None:
        with (self.folder / JOURNAL_NAME).open("a") as journal:
            journal.write(entry_lines([entry]))
        self._journal_lines += 1

    def _write_journal(self) -> None:
        self._write(self.folder / JOURNAL_NAME, (header_line(self._header) + entry_lines(self._entries)).encode())
        self._journal_lines = len(self._entries)


def _remove(paths: Iterable[Path]) -> None:
    for path in list(paths):
        with contextlib.suppress(OSError):  # on Windows, a file that is being served
            path.unlink()
