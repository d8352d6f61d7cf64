"""The part of a video that `--start` and `--duration` name."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from uprez_content.media.frame import Frame, Size
from uprez_content.media.probe import VideoInfo
from uprez_content.media.reader import timed_frames
from uprez_content.media.scale import crop
from uprez_content.media.video.crop import NO_CROP, Crop
from uprez_content.system.errors import InputError

ROUNDING_S = 0.001
"""Matroska keeps times to the millisecond."""


@dataclass(frozen=True)
class Excerpt:
    info: VideoInfo
    start_s: float = 0.0
    end_s: float = math.inf
    """Infinite where every track runs to its own end."""
    crop: Crop = NO_CROP

    @classmethod
    def of(cls, info: VideoInfo, start_s: float, duration_s: float | None, crop: Crop = NO_CROP) -> "Excerpt":
        """It begins with the frame that is showing at `start_s`, at the nominal rate."""
        if start_s >= info.duration_s:
            raise InputError(f"cannot start at {start_s:g} s: {info.path} is {info.duration_s:.2f} s long")
        start_s = float(math.floor((start_s + ROUNDING_S) * info.fps) / info.fps) if start_s else 0.0
        return cls(info, start_s, start_s + (duration_s or math.inf), crop)

    @property
    def video_s(self) -> float:
        return min(self.end_s, self.info.duration_s) - self.start_s

    @property
    def size(self) -> Size:
        (width, height), crop = self.info.picture_format.size, self.crop
        return width - crop.left - crop.right, height - crop.top - crop.bottom

    def cropped(self, frame: Frame) -> Frame:
        return crop(frame, self.crop.left, self.crop.top, *self.size) if any(self.crop) else frame

    def frames(self) -> Iterator[tuple[float, Frame]]:
        """Each frame once, with its time from the excerpt's start."""
        showing: Frame | None = None
        for time_s, frame in timed_frames(self.info, self.start_s):
            frame = self.cropped(frame)
            if self.start_s and time_s <= self.start_s + ROUNDING_S:
                showing = frame
                continue
            if showing:
                yield 0.0, showing
                showing = None
            if time_s > max(self.end_s - ROUNDING_S, self.start_s + ROUNDING_S):
                return
            yield time_s - self.start_s, frame
        if showing:
            yield 0.0, showing

    def clip(self, start_s: float, end_s: float) -> tuple[float, float] | None:
        """A cue's or a chapter's span within the excerpt, if any of it is."""
        if start_s >= self.end_s or (start_s < self.start_s and end_s <= self.start_s):
            return None
        return max(start_s, self.start_s) - self.start_s, min(end_s, self.end_s) - self.start_s
