"""A title on disk, as the simulator needs it: true sizes, and each segment's batches without decoding it twice."""

import contextlib
import gzip
import hashlib
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from uprez.lab.result_cache import ResultCache
from uprez_content.media.frame import Size
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import MASTER_NAME
from uprez_player.decode.batching import Features, cut_batches
from uprez_player.decode.segment import open_segment
from uprez_player.receive.hls.parser import parse_playlist
from uprez_player.receive.hls.playlist import MasterPlaylist, MediaPlaylist, Rung, Segment
from uprez_server.files import COMPRESSED

BASE_URL = "http://title.invalid/"
"""Stands in for a server, so that playlists are read exactly as the player reads them. Nothing is fetched from it."""


@dataclass(frozen=True)
class SegmentAnalysis:
    sha256: str
    size: Size
    frame_s: float
    batches: list[Features]


class Title:
    def __init__(self, folder: Path) -> None:
        self.folder = (folder.parent if folder.name == MASTER_NAME else folder).absolute()
        if not (self.folder / MASTER_NAME).is_file():
            raise InputError(f"{folder} is not a title: it has no {MASTER_NAME}; give LIBRARY/NAME")
        self.url = BASE_URL + MASTER_NAME
        master = parse_playlist(self.read(self.url), self.url)
        if not isinstance(master, MasterPlaylist):
            raise InputError(f"{self.folder / MASTER_NAME} lists no rungs")
        self.master = master
        self.segments = [self._segments(rung.url) for rung in master.rungs]
        """For each of the master's rungs."""
        self._playlists = {rung.url: segments for rung, segments in zip(master.rungs, self.segments, strict=True)}
        if len({len(segments) for segments in self.segments}) > 1:
            raise InputError(f"the rungs of {folder} have different numbers of segments")
        if any(rendition.url for rung in master.rungs for rendition in rung.renditions[:1]):
            raise InputError(f"{folder} has its audio in a separate track, which the simulator does not model")
        self._wire_bytes: dict[str, int] = {}
        self._analyses: dict[tuple[str, int, bool], SegmentAnalysis] = {}

    def _segments(self, url: str) -> tuple[Segment, ...]:
        playlist = parse_playlist(self.read(url), url)
        if not isinstance(playlist, MediaPlaylist) or any(s.resource.span or s.key or s.gap for s in playlist.segments):
            raise InputError(f"{self._path(url)} must list whole segment files, with no encryption and no gaps")
        return playlist.segments

    def playlist(self, rung: Rung) -> tuple[Segment, ...]:
        return self._playlists[rung.url]

    def _path(self, url: str) -> Path:
        if not url.startswith(BASE_URL):
            raise InputError(f"{self.folder} refers to {url}, which is outside it")
        return self.folder / unquote(url.removeprefix(BASE_URL))

    def read(self, url: str) -> bytes:
        return self._path(url).read_bytes()

    def wire_bytes(self, url: str) -> int:
        """As uprez's server would send it."""
        if url not in self._wire_bytes:
            packed = url.endswith(COMPRESSED)
            self._wire_bytes[url] = len(gzip.compress(self.read(url))) if packed else self._path(url).stat().st_size
        return self._wire_bytes[url]

    def analyse(self, segment: Segment, batch_frames: int, paper_mode: bool) -> SegmentAnalysis:
        key = segment.resource.url, batch_frames, paper_mode
        if key not in self._analyses:
            data = b"".join(self.read(part.url) for part in (segment.init, segment.resource) if part)
            self._analyses[key] = _analyse(data, batch_frames, paper_mode)
        return self._analyses[key]


def _analyse(data: bytes, batch_frames: int, paper_mode: bool) -> SegmentAnalysis:
    sha256 = hashlib.sha256(data).hexdigest()
    key = f"batches {sha256} {batch_frames} {paper_mode}"
    with contextlib.closing(ResultCache()) as cache:
        if (known := cache.get(key)) is None:
            demuxed = open_segment(data)
            found = [
                (decoded.frames[0].size, decoded.features)
                for decoded in cut_batches(demuxed.frames(), batch_frames, paper_mode)
            ]
            if not found:
                raise InputError("a segment of the title is damaged: no frame of it decodes")
            known = [found[0][0], demuxed.frame_s, [features for _, features in found]]
            cache.update({key: known})
    size, frame_s, batches = known
    return SegmentAnalysis(sha256, (size[0], size[1]), frame_s, [Features(*features) for features in batches])
