"""Where a title's frames and audio come from."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Protocol

from uprez_content.media.audio.samples import AudioCursor, Samples, aligned_audio
from uprez_content.media.frame import Frame, Size
from uprez_content.media.probe import VideoInfo, probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import even_size
from uprez_content.media.video.picture_format import Fields, PictureFormat

READ_FRAMES = 8
MAX_VIEWING_SIDE = 1080


@dataclass(frozen=True)
class Block:
    """Consecutive frames, and the audio that goes with them."""

    first: int
    frames: list[Frame]
    samples: Samples | None


class Source(Protocol):
    """Frames of one format at a constant rate."""

    name: str
    picture_format: PictureFormat
    fps: Fraction
    has_audio: bool
    length: int | None
    """In frames, if it is known beforehand."""

    def blocks(self) -> Iterator[Block]: ...


class FileSource:
    def __init__(self, info: VideoInfo) -> None:
        self.name = info.path.name
        self.picture_format = info.picture_format
        self.fps = info.fps
        self.has_audio = info.audio_index is not None
        self.length: int | None = info.frames
        self._info = info

    def blocks(self, block_frames: int = READ_FRAMES, first: int = 0) -> Iterator[Block]:
        source, from_s = constant_rate_frames(self._info, first=first), float(first / self.fps)
        audio = AudioCursor(aligned_audio(self._info, from_s), from_s)
        while frames := list(islice(source, block_frames)):
            end = first + len(frames)
            yield Block(first, frames, audio.until(float(end / self.fps)) if self.has_audio else None)
            first = end


@dataclass(frozen=True)
class FileReference:
    """A video as plain data, for a worker to open."""

    path: Path
    sha256: str
    fps: Fraction
    fields: Fields | None = None
    """In place of what the file's flags and pictures call for."""

    def frames(self, first: int, damaged: set[int]) -> Iterator[Frame]:
        """The numbers of packets that had to be skipped are added to `damaged`."""
        with _probing:
            info = _probed(self.path, self.sha256)
        if self.fields:
            info = replace(info, picture_format=replace(info.picture_format, fields=self.fields))
        threaded = min(info.picture_format.size) > MAX_VIEWING_SIDE  # a fifth dearer, and chunks go side by side anyway
        return constant_rate_frames(info, self.fps, first, damaged, threaded)


_probing = threading.Lock()


@lru_cache(2)
def _probed(path: Path, sha256: str) -> VideoInfo:
    return probe(path)


def viewing_size(source: Size) -> Size:
    """The size at which quality is judged: the source's own, up to 1080p."""
    return even_size(source, min(1, MAX_VIEWING_SIDE / min(source)))
