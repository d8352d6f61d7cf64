"""A speaker's frames, each with the versions that a receiver would get from the real encoder."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from uprez_content.codecs.table import CODECS
from uprez_content.media.frame import Frame
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import bicubic, crop
from uprez_content.networks.face_architecture import ALIGN, SCALE, FaceArchitecture
from uprez_content.system.errors import InputError
from uprez_content.system.progress import Progress
from uprez_content.upscale.face_restorer import network_input
from uprez_content.variants.face.codecs import transmit
from uprez_content.variants.face.landmarks import Landmarker, Points
from uprez_content.variants.face.recipe import FaceRecipe
from uprez_content.variants.face.stream import fitted, small_size, to_send

LEAST_S, LEAST_FRAMES = 2.0, 16
MOST_S = 300
HELD_BYTES = 700 << 20
VERSIONS = (("av1", 24), ("vp9", 24), ("av1", 30), ("vp9", 31), ("h264", 25))
"""The codecs and CRFs that each frame passes through."""
RUN_FRAMES = 48
"""Of a video that is too long to hold, evenly spread runs of this many frames are used."""
SEARCHED_FRAMES = 120
LEAST_FACE_SHARE = 0.1
CROP_SIDE = 64

Box = tuple[int, int, int, int]


@dataclass(frozen=True, eq=False)
class Speaker:
    architecture: FaceArchitecture
    high: list[Frame]
    low: list[list[Frame]]
    """[version][frame]."""
    boxes: dict[int, Box]
    points: dict[int, Points]
    """Both only for the frames that were searched and had a face."""


def load_speaker(
    video: Path, recipe: FaceRecipe, landmarker: Landmarker | None, share: float, progress: Progress
) -> Speaker:
    """From the first `share` of the video."""
    info = probe(video)
    frames = min(int(info.frames * share), int(MOST_S * info.fps))
    if frames < max(LEAST_FRAMES, LEAST_S * info.fps):
        raise InputError(
            f"{video} is too short to train on: {float(frames / info.fps):.1f} s, of {LEAST_S:.0f} s needed"
        )
    shape = FaceArchitecture(*small_size(info.picture_format.size, recipe.short_side), residual=not recipe.paper)
    step = -(-frames * shape.width * shape.height * SCALE**2 * 3 // 2 // HELD_BYTES)
    high, sent = [], []
    for index, frame in zip(range(frames), constant_rate_frames(info), strict=False):
        progress("Reading", index, frames)
        if index // RUN_FRAMES % step == 0:
            sent.append(to_send(frame, shape.size, gray=False))
            high.append(fitted(frame, shape.size))
    searched = range(0, len(high), -(-len(high) // SEARCHED_FRAMES)) if landmarker else range(0)
    boxes = {index: box for index in searched if landmarker and (box := landmarker.find(high[index].y))}
    if len(boxes) < LEAST_FACE_SHARE * len(searched):
        raise InputError(f"{video} shows no face: one was found in {len(boxes)} of the {len(searched)} frames searched")
    points = {
        index: landmarker.points(high[index].y, box) for index, box in boxes.items() if landmarker and recipe.landmark
    }
    return Speaker(shape, high, received_versions(sent, info.fps, range(len(VERSIONS))), boxes, points)


def received_versions(sent: list[Frame], fps: Fraction, numbers: Iterable[int]) -> list[list[Frame]]:
    """The frames after each of these `VERSIONS`, which are counted round and round."""
    versions = []
    for codec, crf in (VERSIONS[number % len(VERSIONS)] for number in numbers):
        usable = "h264" if codec == "av1" and not CODECS["av1"].takes(sent[0].size, fps) else codec
        versions.append([frame for frame, _ in transmit(sent, fps, usable, crf, quick=True)])
    return versions


class Batch(NamedTuple):
    """Levels from 0 to 255. Luma is n x 1 x height x width, and chroma n x 2 at half that."""

    low: Tensor
    corners: list[tuple[int, int]]
    """Where each crop lies in the small picture: left and top."""
    base: tuple[Tensor, Tensor]
    high: tuple[Tensor, Tensor]
    face: Tensor | None
    """The first crop's face, in its own pixels: left, top, right, bottom."""


class Sampler:
    """Whole frames where they are small. Otherwise crops, of which the first is around the face."""

    def __init__(self, speaker: Speaker, recipe: FaceRecipe, seed: int) -> None:
        self._speaker, self._recipe, self._random = speaker, recipe, np.random.default_rng(seed)
        widest = max((box[2] - box[0] for box in speaker.boxes.values()), default=0) // SCALE
        side = max(CROP_SIDE, widest + -widest % ALIGN)
        self._size = [min(side, length - length % ALIGN) for length in speaker.architecture.size]

    def sample(self) -> Batch:
        speaker, random = self._speaker, self._random
        searched = list(speaker.boxes)
        indices = random.integers(len(speaker.high), size=self._recipe.batch).tolist()
        # The face of the nearest searched frame is near enough, since the same box cuts both pictures.
        box = speaker.boxes[min(searched, key=lambda index: abs(index - indices[0]))] if searched else None
        corners = [self._corner(box if at == 0 else None) for at in range(len(indices))]
        lows, bases, highs = [], [], []
        for index, (left, top) in zip(indices, corners, strict=True):
            low = speaker.low[random.integers(len(speaker.low))][index]
            low = Frame.from_luma(low.y) if random.random() < self._recipe.gray_share else low
            area = [SCALE * length for length in (left, top, *self._size)]
            lows.append(
                network_input(low, speaker.architecture)[:, top : top + self._size[1], left : left + self._size[0]]
            )
            bases.append(crop(bicubic(low, speaker.high[index].size), *area))
            highs.append(crop(speaker.high[index], *area))
        face = torch.tensor(box).float() - SCALE * torch.tensor(corners[0]).repeat(2) if box else None
        return Batch(torch.from_numpy(np.stack(lows)).float(), corners, _tensors(bases), _tensors(highs), face)

    def _corner(self, box: Box | None) -> tuple[int, int]:
        corner = []
        for axis, (length, side) in enumerate(zip(self._speaker.architecture.size, self._size, strict=True)):
            # Drawn from beyond the edges and pulled back, so that the edges are seen as often as the middle.
            middle = (box[axis] + box[axis + 2]) / 2 / SCALE if box else self._random.uniform(0, length)
            corner.append(int(np.clip(middle - side / 2 + ALIGN / 2, 0, length - side)) // ALIGN * ALIGN)
        return corner[0], corner[1]


def _tensors(frames: list[Frame]) -> tuple[Tensor, Tensor]:
    luma, chroma = np.stack([frame.y[None] for frame in frames]), np.array([[frame.u, frame.v] for frame in frames])
    return torch.from_numpy(luma).float(), torch.from_numpy(chroma).float()
