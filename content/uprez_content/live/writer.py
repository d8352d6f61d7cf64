"""Add a show to its title, part by part. At every moment, whatever a playlist names is there and whole."""

import secrets
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from uprez_content.live.heartbeat import Heartbeat
from uprez_content.live.journal import Entry, Header, Journal, Score
from uprez_content.live.listing import Listing
from uprez_content.live.retention import PARTS_KEPT_SEGMENTS, delete, forget_old, forget_parts, remove
from uprez_content.media.frame import Frame
from uprez_content.media.mark import is_ours
from uprez_content.title.codec_strings import codecs_of
from uprez_content.title.manifest import JOURNAL_NAME, MASTER_NAME, POSTER_NAME, Attachment, Live
from uprez_content.title.playlists import (
    MEDIA_PLAYLIST_NAME,
    PARTS_PLAYLIST_NAME,
    WINDOW_PLAYLIST_NAME,
    master_playlist,
)
from uprez_content.title.poster import PosterPicker
from uprez_content.title.writer import Fragment, TitleWriter

HINTED_SEGMENTS = 3
DATE_SLACK_S = 0.1
LAST_PARTS_S = 1.5
"""When a show ends, its parts stay this long for those who have just been told of them."""


class ShowWriter:
    def __init__(
        self,
        folder: Path,
        header: Header,
        listing: Listing,
        heartbeat: Heartbeat,
        new_folder: Callable[[], AbstractContextManager[Path]],
        announce_change: Callable[[], None],
    ) -> None:
        """Unless `resume` is called, the first part goes into a `new_folder`, which then replaces `folder`."""
        self._title = TitleWriter(folder, header.source.picture_format.size, header.source.fps)
        self._journal = Journal(header, self._title)
        self._names = header.rung_names
        self._listing = listing
        self._heartbeat = heartbeat
        self._new_folder = new_folder
        self._announce_change = announce_change
        self._show_id = secrets.token_hex(4)
        self._hints: Attachment | None = None
        self._is_away = False
        self._has_begun = False
        self._window_name = WINDOW_PLAYLIST_NAME if header.is_recording else MEDIA_PLAYLIST_NAME
        self._recorded_playlists = [""] * len(self._names)
        self._recorded_entries = 0

    @property
    def _entries(self) -> list[Entry]:
        return self._journal.entries

    @property
    def frames(self) -> int:
        return self._entries[-1].start + self._entries[-1].frames if self._entries else 0

    @property
    def next_sequence(self) -> int:
        return self._entries[-1].sequence + 1 if self._entries else self._listing.numbering.sequence

    def resume(self, entries: Sequence[Entry]) -> None:
        """They are all whole."""
        least = self._listing.numbering
        listed = next((entry for entry in entries if entry.sequence >= least.sequence), entries[-1])
        lost_periods = max(0, least.period - listed.period)  # a rebuilt journal counts from 0
        self._journal.entries = [replace(entry, period=entry.period + lost_periods) for entry in entries]
        self._journal.write()
        forget_parts(self._title.folder, self._journal)

    def add(
        self, parts: Mapping[int, Fragment], fallback_rungs: Sequence[int], date_s: float, poster: Frame | None = None
    ) -> None:
        """The same stretch of each rung that is being encoded. `date_s` is when its first frame arrived."""
        if self._has_begun:
            self._add(parts, fallback_rungs, date_s, poster)
        elif self._entries:
            self._add(parts, fallback_rungs, date_s, poster)
            self._heartbeat.set(self._state, self._heartbeat.stream_id or self._show_id)
            self._announce_change()
        else:
            folder = self._title.folder
            with self._heartbeat.moving(self._new_folder()) as self._title.folder:
                self._journal.write()
                self._add(parts, fallback_rungs, date_s, poster)
                self._heartbeat.set(self._state, self._show_id)
            self._title.folder = folder

    def _add(
        self, parts: Mapping[int, Fragment], fallback_rungs: Sequence[int], date_s: float, poster: Frame | None
    ) -> None:
        title, grid, first = self._title, self._listing.grid, parts[fallback_rungs[0]]
        if first.is_independent:
            self._begin_segment([parts[rung] for rung in fallback_rungs], list(fallback_rungs), date_s)
        entry = self._entries[-1]
        for rung, part in parts.items():
            title.add(self._names[rung], part)
            title.write(f"{self._names[rung]}/{entry.part_name(entry.frames // grid.part_frames)}", part.data)
        entry.frames += round(first.duration_s * grid.fps)
        if entry.frames >= grid.segment_frames:
            self._end_segment()
        window = self._listing.window(self._entries)
        has_new_segment = bool(entry.sizes_bytes) or first.is_independent
        if has_new_segment and self._journal.header.is_recording:
            self._list_recording()
        for rung, name in enumerate(self._names):
            if has_new_segment:
                title.write(f"{name}/{self._window_name}", self._listing.playlist(rung, window))
            title.write(f"{name}/{PARTS_PLAYLIST_NAME}", self._listing.parts_playlist(rung, window, self._window_name))
        if poster and (not (path := title.folder / POSTER_NAME).exists() or is_ours(path)):
            (picker := PosterPicker(0)).offer(0, [poster])
            picker.write(title.folder)
        if entry.sizes_bytes or not self._has_begun:
            self._write_manifest()
            forget_old(title.folder, self._journal, len(window), self._hints_name)
        if not self._has_begun:
            title.write(MASTER_NAME, master_playlist(self._listing.rungs, playlist_name=self._window_name))
            self._has_begun = True

    def _list_recording(self) -> None:
        """Only the new segments are put into words, since there may be thousands."""
        texts, known = self._recorded_playlists, self._recorded_entries
        for rung, name in enumerate(self._names):
            if known:
                texts[rung] += self._listing.lines_after_first(rung, self._entries[known - 1 :])
            else:
                texts[rung] = self._listing.playlist(rung, self._entries)
            self._title.write(f"{name}/{MEDIA_PLAYLIST_NAME}", texts[rung])
        self._recorded_entries = len(self._entries) - (not self._entries[-1].sizes_bytes)

    def _begin_segment(self, parts: Sequence[Fragment], fallback_rungs: list[int], date_s: float) -> None:
        """`parts` has the first of each rung, or of the rung that it falls back on."""
        last = self._entries[-1] if self._entries else None
        if last and not last.sizes_bytes:
            self._end_segment()
        inits = [str(part.init_uri) for part in parts]
        entry = Entry(self.next_sequence, self.frames, date_s, self._show_id, 0, fallback_rungs, inits)
        is_same = last is None or entry.follows(last)
        following_s = last.date_s + float(last.frames / self._listing.grid.fps) if last else date_s
        # A source that is fed faster than real time must not make the dates overlap.
        is_steady = (last is not None and following_s - date_s > 1) or abs(date_s - following_s) < DATE_SLACK_S
        entry.date_s = following_s if is_steady and is_same else date_s
        entry.period = (last.period if last else self._listing.numbering.period) + (not is_same)
        self._entries.append(entry)
        self._journal.log(entry)
        if not self._has_begun:
            rungs = zip(self._listing.rungs, parts, strict=True)
            self._listing = replace(
                self._listing, rungs=[replace(rung, codecs=codecs_of(part.init)) for rung, part in rungs]
            )

    def _end_segment(self) -> None:
        entry = self._entries[-1]
        written = {
            rung: self._title.write_segment(self._names[rung], entry.file_name) for rung in set(entry.fallback_rungs)
        }
        entry.sizes_bytes = [written[rung].size_bytes for rung in entry.fallback_rungs]
        hints = self._listing.hints(self._entries[-HINTED_SEGMENTS:])
        self._hints = Attachment.of("hints", ".json", hints) if hints else self._hints
        entry.hints = self._hints_name
        self._journal.log(entry)
        if hints and self._hints:
            self._title.write(self._hints.uri, hints)

    @property
    def _hints_name(self) -> str | None:
        return self._hints.uri if self._hints else None

    def cut(self) -> None:
        """The next segment does not follow from the last."""
        self._show_id = secrets.token_hex(4)

    def add_scores(self, sequence: int, scores: list[Score]) -> None:
        for entry in self._entries[-PARTS_KEPT_SEGMENTS:]:
            if entry.sequence == sequence:
                entry.scores = scores
                self._journal.log(entry)

    def set_away(self, is_away: bool) -> None:
        if is_away != self._is_away:
            self._is_away = is_away
            if self._has_begun:
                self._write_manifest()
                self._heartbeat.set(self._state)

    @property
    def _state(self) -> str:
        return "away" if self._is_away else "on"

    def _write_manifest(self) -> None:
        live = Live(self._state, self._journal.header.is_recording)
        frames = sum(entry.frames for entry in self._listing.window(self._entries))
        self._title.write_manifest(self._listing.rungs, float(frames / self._listing.grid.fps), self._hints, live=live)

    def finish(self) -> None:
        """A recording becomes an ordinary title. Of any other show, the window stays."""
        if not self._has_begun:
            return
        if not self._entries[-1].sizes_bytes:
            self._end_segment()
        title, is_recording, everything = self._title, self._journal.header.is_recording, self._entries
        window = list(self._listing.window(everything))
        kept = self._journal.entries = everything if is_recording else window
        hints = self._listing.hints(kept)
        self._hints = title.attach("hints", ".json", hints) if hints else None
        for rung, name in enumerate(self._names):
            title.write(f"{name}/{self._window_name}", self._listing.playlist(rung, window, "window"))
            if is_recording:
                title.write(f"{name}/{MEDIA_PLAYLIST_NAME}", self._listing.playlist(rung, kept, "VOD"))
            remove([title.folder / name / PARTS_PLAYLIST_NAME])
        title.publish(self._listing.as_written(kept), self._hints, live=None if is_recording else Live("ended"))
        self._heartbeat.close("ended")
        try:
            time.sleep(LAST_PARTS_S)
        finally:
            for entry in everything:
                delete(
                    title.folder, self._journal, entry, self._hints_name, only_parts=entry.sequence >= kept[0].sequence
                )
            remove([title.folder / JOURNAL_NAME])
