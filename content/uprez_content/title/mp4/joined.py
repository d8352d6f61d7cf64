"""Lay a title's segments out as one MP4, and read any part of that."""

import hashlib
import struct
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import m3u8

from uprez_content.media.tracks.language import three_letter_code
from uprez_content.system.errors import InputError
from uprez_content.title.chapters import chapters_from_bytes
from uprez_content.title.manifest import REORDER_FRAMES, AudioInfo, Manifest, RungInfo
from uprez_content.title.mp4.boxes import box
from uprez_content.title.mp4.fragments import AUDIO, COMPOSITION_OFFSET, VIDEO, Run, read_formats, read_runs
from uprez_content.title.mp4.movie import MAX_32_BITS, Track, movie_box
from uprez_content.title.mp4.timed_text import timed_text
from uprez_content.title.playlists import MEDIA_PLAYLIST_NAME
from uprez_content.title.renditions import read_cues, subtitle_files

FILE_TYPE = box(b"ftyp", b"isom", struct.pack(">I", 512), b"isomiso2mp41")

Locate = Callable[[str], Path]
"""From a file's name in the title. It raises `OSError` for one that may not be read."""


class _Placed(NamedTuple):
    start_s: float
    run: Run
    path: Path


@dataclass(frozen=True)
class JoinedMp4:
    head: bytes
    """The index and the subtitles."""
    pieces: list[tuple[Path, int]]
    """Each is a segment, and an offset in it."""
    starts: list[int]
    """Where each piece is in the whole; and last, the size of that."""
    digest: str

    @property
    def size_bytes(self) -> int:
        return self.starts[-1]

    def read(self, start: int, end: int) -> bytes:
        """Raises `OSError` if the title has changed."""
        parts, at = [self.head[start:end]], max(start, len(self.head))
        while at < min(end, self.size_bytes):
            number = bisect_right(self.starts, at) - 1
            (path, offset), wanted = self.pieces[number], min(end, self.starts[number + 1]) - at
            with path.open("rb") as file:
                file.seek(offset + at - self.starts[number])
                parts.append(file.read(wanted))
            if len(parts[-1]) < wanted:
                raise FileNotFoundError(f"{path} has been cut short")
            at += wanted
        return b"".join(parts)


def join_mp4(locate: Locate, manifest: Manifest, rung_name: str | None, title: str) -> JoinedMp4:
    """With its audio, subtitles and chapters. With no rung, it is the best audio alone."""
    try:
        return _join(locate, manifest, rung_name, title)
    except (ValueError, LookupError, ArithmeticError, AttributeError, TypeError, struct.error, OSError) as error:
        raise InputError(f"{title} is damaged, and cannot be joined into one file: {error}") from error


def _join(locate: Locate, manifest: Manifest, rung_name: str | None, title: str) -> JoinedMp4:
    if rung_name:
        rung = {each.name: each for each in manifest.rungs}[rung_name]
        folders = [rung.name, *([rung.audio] if rung.audio else [])]
    else:
        folders = [_best_audio(manifest)]
    lead_s = REORDER_FRAMES / manifest.fps
    placed = [each for folder in folders for each in _placed_runs(locate, folder, lead_s)]
    placed = [each for each in placed if rung_name or each.run.format.handler == AUDIO]
    subtitles, text = _subtitle_tracks(locate) if rung_name else ([], b"")
    placed = _interleaved(placed)
    offsets = list(accumulate((each.run.size_bytes for each in placed), initial=len(text)))
    media = {VIDEO: Track(), AUDIO: Track()}
    for (start_s, run, _), offset in zip(placed, offsets, strict=False):
        track = media[run.format.handler]
        track.runs.append(run)
        track.starts_s.append(start_s)
        track.offsets.append(offset)
    tracks = [*(track for track in media.values() if track.runs), *subtitles]
    chapters = chapters_from_bytes(locate(manifest.chapters.uri).read_bytes()) if manifest.chapters else []
    is_long = offsets[-1] + 8 > MAX_32_BITS
    mdat = (
        struct.pack(">I4sQ", 1, b"mdat", offsets[-1] + 16) if is_long else struct.pack(">I4s", offsets[-1] + 8, b"mdat")
    )
    data_offset = len(FILE_TYPE + movie_box(tracks, manifest.duration_s, 0, title, chapters) + mdat)
    head = FILE_TYPE + movie_box(tracks, manifest.duration_s, data_offset, title, chapters) + mdat + text
    digest = hashlib.sha256(head + "".join(each.path.name for each in placed).encode()).hexdigest()
    pieces = [(each.path, each.run.offset) for each in placed]
    return JoinedMp4(head, pieces, [data_offset + offset for offset in offsets], digest)


def _best_audio(manifest: Manifest) -> str:
    """AAC if there is any, since more players have it."""
    sources: Sequence[AudioInfo | RungInfo] = manifest.audio or manifest.rungs
    return max(sources, key=lambda each: ("opus" not in (each.codecs or ""), each.average_bps)).name


def _placed_runs(locate: Locate, folder: str, lead_s: float) -> Iterator[_Placed]:
    """A show's clock may have started anywhere, and again after each break."""
    formats = cache(lambda uri: read_formats(locate(f"{folder}/{uri}").read_bytes()))
    listed_s, shift_s = 0.0, -lead_s
    playlist = m3u8.loads(locate(f"{folder}/{MEDIA_PLAYLIST_NAME}").read_text("utf-8"))
    if not playlist.segments:
        raise ValueError(f"{folder} has no segments")
    for segment in playlist.segments:
        with (path := locate(f"{folder}/{segment.uri}")).open("rb") as file:
            runs = list(read_runs(file, formats(segment.init_section.uri)))
        first = next((run for run in runs if run.format.handler == VIDEO), runs[0])
        if first.format.handler == VIDEO and (segment.discontinuity or not listed_s):
            shift_s = listed_s - (first.first_dts + int(first.samples[0, COMPOSITION_OFFSET])) / first.format.timescale
        yield from (_Placed(run.first_dts / run.format.timescale + shift_s, run, path) for run in runs)
        listed_s += segment.duration


def _interleaved(placed: list[_Placed]) -> list[_Placed]:
    """By time, so that half a download plays. Each track keeps its order, whatever its timestamps do."""
    latest_s: dict[bytes, float] = defaultdict(lambda: float("-inf"))
    keys = []
    for start_s, run, _ in placed:
        latest_s[run.format.handler] = max(start_s, latest_s[run.format.handler])
        keys.append(latest_s[run.format.handler])
    return [placed[at] for at in sorted(range(len(placed)), key=keys.__getitem__)]


def _subtitle_tracks(locate: Locate) -> tuple[list[Track], bytes]:
    tracks, text = [], b""
    for rendition in subtitle_files(locate):
        if cues := read_cues(rendition.path):
            run, samples = timed_text(cues)
            tracks.append(Track([run], [0.0], [len(text)], three_letter_code(rendition.language), rendition.name))
            text += samples
    return tracks, text
