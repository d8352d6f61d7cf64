"""What an interrupted show has published. Its segments are the truth, and the journal only spares reading them."""

import contextlib
import io
import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count, pairwise, takewhile
from pathlib import Path
from typing import NamedTuple

import av

from uprez_content.encode.fragmenter import split_fragments
from uprez_content.live.feed import FeedFormat
from uprez_content.live.journal import Entry, Header, read_journal
from uprez_content.live.settings import LESSON_SEGMENT_S, SEGMENT_S
from uprez_content.media.probe import exact_rate
from uprez_content.media.pyav import open_demuxer
from uprez_content.media.video.picture_format import PictureFormat
from uprez_content.system.atomic import write_bytes
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import JOURNAL_NAME, REORDER_FRAMES, Manifest
from uprez_content.title.playlists import MEDIA_PLAYLIST_NAME

FIRST_FILE = re.compile(r"(?:s([0-9]+)|p([0-9]+)\.0)-([0-9a-f]{8})\.m4s")
"""A segment, or the first part of one."""
TRIAL_PACKETS = 12

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Interrupted:
    header: Header
    """Its `options` are empty if the journal has lost them."""
    entries: list[Entry]
    """Every one is whole."""
    codecs: frozenset[str]

    @property
    def is_lesson(self) -> bool:
        """Its segments tell."""
        pacing = self.header.pacing
        frames = pacing.part_frames * pacing.segment_parts if pacing else max(each.frames for each in self.entries)
        return frames / self.header.source.fps > (SEGMENT_S + LESSON_SEGMENT_S) / 2


class _Reading(NamedTuple):
    """Of one segment of one rung."""

    init: str
    start: int
    frames: int
    codec: str
    picture_format: PictureFormat


def recover(folder: Path, manifest: Manifest | None) -> Interrupted | None:
    """None if no show was interrupted there, or it left no segment. Nothing is deleted."""
    if manifest and (not manifest.live or manifest.live.state == "ended"):
        return None
    header, logged = read_journal(folder)
    if manifest and not (header and _agree(header, manifest)):
        header = None
    if header:
        segments = _Segments(folder, header.rung_names, header.source.fps)
    elif manifest:
        segments = _Segments(folder, [rung.name for rung in manifest.rungs], exact_rate(manifest.fps))
    else:
        return None
    entries = segments.entries(logged)
    last = next(filter(all, map(segments.readings, reversed(entries))), None)
    if not last:
        return None
    readings = list(filter(None, last))
    known = {entry.file_name for entry in logged}
    if header is None or any(entry.file_name not in known for entry in entries):
        logger.warning("%s is damaged, so it is rebuilt from the segments", folder / JOURNAL_NAME)
    if header is None:
        assert manifest and manifest.live
        picture = replace(readings[0].picture_format, size=(manifest.width, manifest.height))
        source = FeedFormat(picture, segments.fps, manifest.has_audio)
        header = Header("", manifest.live.is_recording, source, segments.rung_names)
    end = max(entry.start + entry.frames for entry in [entries[-1], *filter(_is_whole, logged)])
    if header.is_recording and (lost := end - sum(entry.frames for entry in entries)):
        logger.warning(
            "%.1f s of the recording in %s are missing or damaged, and are left out", lost / segments.fps, folder
        )
    return Interrupted(header, entries, frozenset(reading.codec for reading in readings))


def _is_whole(entry: Entry) -> bool:
    return bool(entry.sizes_bytes)


def _agree(header: Header, manifest: Manifest) -> bool:
    source = header.source
    return (
        header.rung_names,
        source.picture_format.size,
        float(source.fps),
        source.has_audio,
        header.is_recording,
    ) == (
        [rung.name for rung in manifest.rungs],
        (manifest.width, manifest.height),
        manifest.fps,
        manifest.has_audio,
        manifest.live and manifest.live.is_recording,
    )


class _Segments:
    def __init__(self, folder: Path, rung_names: list[str], fps: Fraction) -> None:
        self.rung_names = rung_names
        self.fps = fps
        self._rungs = [folder / name for name in rung_names]
        self._inits = [sorted(path.name for path in rung.glob("init-*.mp4")) for rung in self._rungs]
        self._listed_inits = [dict(_listed_inits(rung / MEDIA_PLAYLIST_NAME)) for rung in self._rungs]

    def entries(self, logged: Sequence[Entry]) -> list[Entry]:
        """From the last back, for as long as each ends before the next begins: the rest are of some earlier show."""
        known, entries = {entry.file_name: entry for entry in logged}, list[Entry]()
        for blank in self._found():
            line = known.get(blank.file_name)
            entry = line if line and self._is_as_logged(line) else self._rebuilt(blank, line)
            if entry and (not entries or entry.start + entry.frames <= entries[-1].start):
                entries.append(entry)
        entries.reverse()
        for before, entry in pairwise(entries):
            entry.period = before.period + (not entry.follows(before))
        for sequence, entry in zip(count(entries[-1].sequence if entries else 0, -1), reversed(entries)):
            entry.renumber(sequence)  # a playlist has no way to skip a number
        return entries

    def _found(self) -> list[Entry]:
        """The latest first. Of each, only its name and its time are known."""
        written_s: dict[tuple[int, str], float] = defaultdict(float)
        for path in (path for rung in self._rungs for path in rung.glob("*.m4s")):
            if name := FIRST_FILE.fullmatch(path.name):
                key = int(name[1] or name[2]), name[3]
                written_s[key] = max(written_s[key], path.stat().st_mtime)
        found = [Entry(number, 0, time_s, show_id, 0, [], []) for (number, show_id), time_s in written_s.items()]
        return sorted(found, key=lambda entry: (entry.sequence, entry.date_s), reverse=True)

    def _is_as_logged(self, entry: Entry) -> bool:
        return len(entry.sizes_bytes) == len(self._rungs) and all(
            init in self._inits[rung] and _size_bytes(self._rungs[rung] / entry.file_name) == size_bytes
            for rung, init, size_bytes in zip(entry.fallback_rungs, entry.inits, entry.sizes_bytes, strict=True)
        )

    def _rebuilt(self, entry: Entry, line: Entry | None) -> Entry | None:
        """A rung that lacks the segment lists that of the nearest one with its codec, as when it was given up."""
        self._join_parts(entry)
        readings = [self._read(rung, entry.file_name) for rung in range(len(self._rungs))]
        if (longest := max(filter(None, readings), key=lambda each: each.frames, default=None)) is None:
            return None
        whole = {rung: each for rung, each in enumerate(readings) if each and each.frames == longest.frames}
        for rung in range(len(self._rungs)):
            fitting = [other for other in whole if self._has_av1(other) == self._has_av1(rung)]
            if not fitting:
                return None
            entry.fallback_rungs.append(min(fitting, key=lambda other: (other > rung, abs(other - rung))))
        entry.inits = [whole[rung].init for rung in entry.fallback_rungs]
        entry.sizes_bytes = [_size_bytes(self._rungs[rung] / entry.file_name) for rung in entry.fallback_rungs]
        entry.start, entry.frames = longest.start, longest.frames
        entry.date_s -= float(entry.frames / self.fps)
        return replace(entry, date_s=line.date_s, period=line.period, hints=line.hints) if line else entry

    def _has_av1(self, rung: int) -> bool:
        return any(b"av1C" in (self._rungs[rung] / init).read_bytes() for init in self._inits[rung])

    def _join_parts(self, entry: Entry) -> None:
        """The parts that every rung has of an unfinished segment become a short one."""
        parts = {}
        for rung in self._rungs:
            if own := list(takewhile(bool, (_fragments(rung / entry.part_name(number)) for number in count()))):
                parts[rung] = own
        for rung, own in parts.items():
            if not _fragments(rung / entry.file_name):
                write_bytes(rung / entry.file_name, b"".join(own[: min(map(len, parts.values()))]))

    def readings(self, entry: Entry) -> list[_Reading | None]:
        return [self._read(rung, entry.file_name) for rung in entry.fallback_rungs]

    def _read(self, rung: int, name: str) -> _Reading | None:
        """With the init section that the playlist gives it, or else the first with which it decodes."""
        folder, listed = self._rungs[rung], self._listed_inits[rung].get(name)
        data = _fragments(folder / name)
        for init in sorted(self._inits[rung], key=lambda init: init != listed) if data else ():
            with (
                contextlib.suppress(av.FFmpegError, IndexError, ValueError),
                open_demuxer(io.BytesIO((folder / init).read_bytes() + data), "mp4") as container,
            ):
                video = container.streams.video[0]
                video.codec_context.thread_count = 1
                video.codec_context.options = {"err_detect": "explode"}
                packets = [packet for packet in container.demux(video) if packet.size]
                pictures = [each for packet in (*packets[:TRIAL_PACKETS], None) for each in video.decode(packet)]
                tick = self.fps * Fraction(video.time_base or 0)
                start = round(min(packet.pts or 0 for packet in packets) * tick) - REORDER_FRAMES
                frames = round(sum(packet.duration or 0 for packet in packets) * tick)
                codec = video.codec_context.codec.canonical_name
                return _Reading(init, start, frames, codec, PictureFormat.of(pictures[0], None))
        return None


def _size_bytes(path: Path) -> int:
    return path.stat().st_size if path.is_file() else -1


def _fragments(path: Path) -> bytes:
    """Empty unless the file is there and whole."""
    with contextlib.suppress(FileNotFoundError, InputError):
        if b"".join(split_fragments(data := path.read_bytes())) == data:
            return data
    return b""


def _listed_inits(playlist: Path) -> Iterator[tuple[str, str]]:
    init = ""
    for line in playlist.read_text(errors="replace").splitlines() if playlist.is_file() else ():
        if line.startswith('#EXT-X-MAP:URI="'):
            init = line.split('"')[1]
        elif not line.startswith("#"):
            yield line, init
