"""Where a title's frames and audio come from."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from typing import Protocol

from uprez_content.media.audio import AudioCursor, Samples, aligned_audio
from uprez_content.media.frame import Frame
from uprez_content.media.picture_format import PictureFormat
from uprez_content.media.probe import VideoInfo
from uprez_content.media.reader import constant_rate_frames

BLOCK_FRAMES = 8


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

    def blocks(self, block_frames: int = BLOCK_FRAMES) -> Iterator[Block]:
        source = constant_rate_frames(self._info)
        audio = AudioCursor(aligned_audio(self._info))
        first = 0
        while frames := list(islice(source, block_frames)):
            end = first + len(frames)
            yield Block(first, frames, audio.until(float(end / self.fps)) if self.has_audio else None)
            first = end
