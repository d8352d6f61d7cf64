"""Short clips to train on: cut from videos, or made by panning over pictures."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from uprez_content.media.frame import Frame, Size
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import crop, shrink

VIDEO_CLIP_FRAMES, PICTURE_CLIP_FRAMES = 25, 9
ZOOM_RANGE = (0.55, 0.95)
"""Truth is always reduced, which hides a lossy source's own artefacts."""
MIN_SIDE = 208
PIXELS_PER_PICTURE_CLIP, MOST_PICTURE_CLIPS = 300_000, 3
PAN_PIXELS = (0, 2, 8, 24)
LESSON_FPS, LESSON_CLIP_FRAMES, LESSON_CLIP_SIZE = 5, 33, (768, 448)


class Clip(NamedTuple):
    frames: list[Frame]
    size: Size
    """What the frames are reduced to, to serve as truth."""


def truth_size(size: Size, zoom: float, scale: int) -> Size:
    """Its sides stay even after division by `scale`."""
    zoom = min(1, max(zoom, MIN_SIDE / min(size)))
    width, height = (max(1, int(side * zoom) // (2 * scale)) * 2 * scale for side in size)
    return width, height


def video_clips(path: Path, scale: int, random: np.random.Generator) -> Iterator[Clip]:
    """Spread over the video. Their number grows with the root of its length, so no video dominates."""
    info = probe(path)
    stride = max(1, round((info.frames / VIDEO_CLIP_FRAMES) ** 0.5 / 3))
    frames = constant_rate_frames(info)
    while len(clip := list(islice(frames, VIDEO_CLIP_FRAMES))) > 1:
        yield Clip(clip, truth_size(clip[0].size, random.uniform(*ZOOM_RANGE), scale))
        for _ in islice(frames, VIDEO_CLIP_FRAMES * (stride - 1)):
            pass


def lesson_clips(path: Path, scale: int, random: np.random.Generator) -> Iterator[Clip]:
    """A part of the picture, with as few frames as a lesson's lowest rung has."""
    info = probe(path)
    frames = islice(constant_rate_frames(info), 0, None, max(1, round(info.fps / LESSON_FPS)))
    while len(clip := list(islice(frames, LESSON_CLIP_FRAMES))) > 1:
        size = truth_size(clip[0].size, random.uniform(*ZOOM_RANGE), scale)
        width, height = map(min, size, LESSON_CLIP_SIZE)
        left, top = (2 * int(random.integers(1 + spare // 2)) for spare in (size[0] - width, size[1] - height))
        yield Clip([crop(shrink(frame, size), left, top, width, height) for frame in clip], (width, height))


def picture_clips(picture: Frame, scale: int, random: np.random.Generator) -> Iterator[Clip]:
    """A camera pans over the picture, by whole pixels of the truth so that nothing is blurred."""
    for _ in range(min(MOST_PICTURE_CLIPS, 1 + picture.y.size // PIXELS_PER_PICTURE_CLIP)):
        frame = shrink(picture, truth_size(picture.size, random.uniform(*ZOOM_RANGE), scale))
        reach = 2 * int(random.choice(PAN_PIXELS))
        padded = Frame(
            np.pad(frame.y, reach, "reflect"),
            np.pad(frame.u, reach // 2, "reflect"),
            np.pad(frame.v, reach // 2, "reflect"),
        )
        travel = random.uniform(-reach, reach, 2)
        corners = [np.round(reach + travel * step).astype(int) for step in np.linspace(-1, 1, PICTURE_CLIP_FRAMES)]
        yield Clip([crop(padded, left, top, *frame.size) for left, top in corners], frame.size)
