"""The excerpt of a clip that both sides of the ladder benchmark encode, and how an encode of it is scored."""

import io
import json
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np

from uprez_content.media.frame import Frame, Plane, as_plane
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.quality.pixel import psnr
from uprez_content.quality.vmaf import SpotVmaf

SECONDS = 4
"""One segment, and so one keyframe interval."""
MAX_FPS = 30
SCORED_FRAMES = 8


class Result(NamedTuple):
    rate_bps: float
    vmaf_neg: float
    psnr: float


class Clip:
    """The middle of a video, without audio, at its own frame rate or half of it. Files are kept under `cache`."""

    def __init__(self, video: Path, cache: Path) -> None:
        self.name = video.stem
        self.folder = cache / self.name
        self.path = self.folder / "excerpt.y4m"
        if not self.path.exists():
            _write_excerpt(video, self.path)
        self.info = probe(self.path)
        self.size = self.info.picture_format.size
        # An odd step meets every layer of the encoders' frame hierarchies, whose quality differs.
        step = (self.info.frames // SCORED_FRAMES - 1) | 1
        first = (self.info.frames - step * (SCORED_FRAMES - 1)) // 2
        self.scored = range(first, first + step * SCORED_FRAMES, step)

    def frames(self) -> Iterator[Frame]:
        return constant_rate_frames(self.info)

    @cached_property
    def _sources(self) -> dict[int, Plane]:
        wanted = {index + step for index in self.scored for step in (-1, 0, 1)}
        return {index: frame.y for index, frame in enumerate(self.frames()) if index in wanted}

    def score(self, key: str, files: Sequence[Path], show: Callable[[Sequence[Plane], int], Plane]) -> Result:
        """Of the stream in `files`. `show` makes the picture for one index of the decoded frames."""
        saved = self.folder / "scores" / f"{key}.json"
        if not saved.exists():
            saved.parent.mkdir(exist_ok=True)
            saved.write_text(json.dumps(self._score(b"".join(file.read_bytes() for file in files), show)))
        return Result(*json.loads(saved.read_text()))

    def _score(self, data: bytes, show: Callable[[Sequence[Plane], int], Plane]) -> Result:
        with av.open(io.BytesIO(data), "r") as container:
            lumas = [Frame.from_av(picture).y for picture in container.decode(video=0)]
        assert len(lumas) == self.info.frames
        vmaf, decibels = SpotVmaf(with_plain=False), []
        for index in self.scored:
            before, source, after = (self._sources[index + step] for step in (-1, 0, 1))
            picture = show(lumas, index)
            vmaf.push(before, source, after, picture)
            decibels.append(psnr(source, picture))
        vmaf_neg = np.mean([scores.vmaf_neg for scores in vmaf.finish()])
        return Result(float(8 * len(data) * self.info.fps / len(lumas)), float(vmaf_neg), float(np.mean(decibels)))

    def by_lanczos(self, lumas: Sequence[Plane], index: int) -> Plane:
        """A little better than bicubic, and so the harder baseline."""
        return as_plane(cv2.resize(lumas[index], self.size, interpolation=cv2.INTER_LANCZOS4))


def _write_excerpt(video: Path, path: Path) -> None:
    info = probe(video)
    fps = info.fps if info.fps <= MAX_FPS else info.fps / 2
    frames = round(SECONDS * fps)
    first = max(0, (round(info.duration_s * fps) - frames) // 2)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    with av.open(str(partial), "w", "yuv4mpegpipe") as container:
        stream = container.add_stream("rawvideo", Fraction(fps))
        stream.codec_context.width, stream.codec_context.height = info.picture_format.size
        for frame in islice(constant_rate_frames(info, fps, first), frames):
            container.mux(stream.encode(frame.to_av()))
    partial.rename(path)
