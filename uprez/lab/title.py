"""A title on disk, as the simulator needs it: true sizes, and each segment's batches without decoding it twice."""

import contextlib
import gzip
import hashlib
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from uprez.lab.result_cache import ResultCache
from uprez_content.encode.fragmenter import split_fragments
from uprez_content.media.frame import Size
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import MASTER_NAME
from uprez_player.decode.batching import Features, cut_batches
from uprez_player.decode.own_feature import OwnFeature
from uprez_player.decode.segment import AudioAlone, open_segment
from uprez_player.receive.fragments import FragmentIndex
from uprez_player.receive.hls.parser import parse_playlist
from uprez_player.receive.hls.playlist import MasterPlaylist, MediaPlaylist, Rung, Segment
from uprez_player.receive.hls.renditions import audio_rendition
from uprez_player.receive.progressive import frame_ends_s
from uprez_server.files import COMPRESSED

BASE_URL = "http://title.invalid/"
"""Stands in for a server, so that playlists are read exactly as the player reads them. Nothing is fetched from it."""


@dataclass(frozen=True)
class SegmentAnalysis:
    sha256: str
    size: Size
    tick_s: float
    batches: list[Features]


class Cuts(NamedTuple):
    """Where a segment can be cut short, so as to play while it arrives."""

    frame_ends_s: list[float]
    fragments: list[tuple[int, int]]
    """For each, the bytes up to its end, and how many of those times it brings into reach."""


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
        self._playlists = {rung.url: self._playlist(rung.url) for rung in master.rungs}
        if len({len(playlist.segments) for playlist in self._playlists.values()}) > 1:
            raise InputError(f"the rungs of {folder} have different numbers of segments")
        self.longest_s = self._playlists[master.rungs[0].url].target_s if master.manifest_url else 0
        self._cuts: dict[str, Cuts] = {}
        self._wire_bytes: dict[str, int] = {}
        self._analyses: dict[tuple[str, int, bool, bool | None], SegmentAnalysis] = {}
        self._own_features: dict[Hashable, list[float]] = {}

    def _playlist(self, url: str) -> MediaPlaylist:
        playlist = parse_playlist(self.read(url), url)
        if not isinstance(playlist, MediaPlaylist) or any(s.resource.span or s.key or s.gap for s in playlist.segments):
            raise InputError(f"{self._path(url)} must list whole segment files, with no encryption and no gaps")
        return playlist

    def playlist(self, rung: Rung) -> tuple[Segment, ...]:
        return self._playlists[rung.url].segments

    def audio(self, rung: Rung) -> tuple[str, tuple[Segment, ...]] | None:
        """The playlist of its default audio, if that is separate."""
        rendition = audio_rendition(rung, None)
        if rendition is None or rendition.url is None:
            return None
        if rendition.url not in self._playlists:
            self._playlists[rendition.url] = self._playlist(rendition.url)
        return rendition.url, self._playlists[rendition.url].segments

    def _tick_rate(self, rung: Rung) -> float | None:
        return rung.fps if self.master.manifest_url else None

    def cuts(self, rung: Rung, segment: Segment) -> Cuts:
        url = segment.resource.url
        if url not in self._cuts:
            index = FragmentIndex(self.read(segment.init.url) if segment.init and self._tick_rate(rung) else b"")
            body, fragments = bytearray(), []
            for fragment in split_fragments(self.read(url)) if index.is_usable else ():
                body += fragment
                index.extend(body)
                fragments.append((len(body), len(frame_ends_s(rung, segment, index))))
            self._cuts[url] = Cuts(frame_ends_s(rung, segment, index), fragments)
        return self._cuts[url]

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

    def analyse(
        self, rung: Rung, segment: Segment, batch_frames: int, paper_mode: bool, is_text: bool | None = False
    ) -> SegmentAnalysis:
        key = segment.resource.url, batch_frames, paper_mode, is_text
        if key not in self._analyses:
            data = self._data(segment)
            if rung.has_video:
                self._analyses[key] = _analyse(data, batch_frames, paper_mode, self._tick_rate(rung), is_text)
            else:
                self._analyses[key] = _analyse_audio(data, segment)
        return self._analyses[key]

    def _data(self, segment: Segment) -> bytes:
        return b"".join(self.read(part.url) for part in (segment.init, segment.resource) if part)

    def own_features(
        self, rung: Rung, segment: Segment, analysis: SegmentAnalysis, feature: OwnFeature, scheduler: Hashable
    ) -> list[float]:
        """For each batch. They are not kept on disk, since nothing tells when the user's code has changed."""
        counts = tuple(batch.frames for batch in analysis.batches)
        key = scheduler, analysis.sha256, counts
        if key not in self._own_features:
            timed = open_segment(self._data(segment), tick_rate=self._tick_rate(rung)).frames()
            frames = (frame for _, frame in timed)
            self._own_features[key] = [feature(list(islice(frames, count))) for count in counts]
        return self._own_features[key]


def _analyse_audio(data: bytes, segment: Segment) -> SegmentAnalysis:
    alone = AudioAlone(data, segment.duration_s)
    batches = cut_batches(alone.frames(), 1, True, lambda size: 1, ticks=alone.ticks)
    return SegmentAnalysis(hashlib.sha256(data).hexdigest(), (0, 0), alone.frame_s, [each.features for each in batches])


def _analyse(
    data: bytes, batch_frames: int, paper_mode: bool, tick_rate: float | None, is_text: bool | None
) -> SegmentAnalysis:
    sha256 = hashlib.sha256(data).hexdigest()
    key = f"batches {sha256} {batch_frames} {paper_mode} {tick_rate} {is_text}"
    with contextlib.closing(ResultCache()) as cache:
        if (known := cache.get(key)) is None:
            demuxed = open_segment(data, tick_rate=tick_rate)
            found = [
                (decoded.frames[0].size, decoded.features)
                for decoded in cut_batches(
                    demuxed.frames(), batch_frames, paper_mode, ticks=demuxed.ticks, is_text=is_text
                )
            ]
            if not found:
                raise InputError("a segment of the title is damaged: no frame of it decodes")
            known = [found[0][0], demuxed.frame_s, [features for _, features in found]]
            cache.update({key: known})
    size, tick_s, batches = known
    return SegmentAnalysis(sha256, (size[0], size[1]), tick_s, [Features(*features) for features in batches])
