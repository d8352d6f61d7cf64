"""Random training patches."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from uprez_content.media.frame import Plane, as_plane
from uprez_content.media.scale import bicubic_plane
from uprez_content.networks.train.footage import Pair
from uprez_content.system.errors import InputError

MIN_PATCH_SIDE, PATCH_SIDE, X1_PATCH_SIDE = 32, 48, 64
"""A patch's margin is computed and thrown away, so patches are large where the footage allows."""
PIXELS_PER_TRY = 300_000
"""A patch is the most detailed of a few, and a whole screen is mostly empty."""
AUGMENTATIONS: tuple[tuple[Callable[[Plane], cv2.typing.MatLike], float], ...] = (
    (lambda plane: cv2.flip(plane, 0), 0.5),
    (lambda plane: cv2.flip(plane, 1), 0.5),
    (cv2.transpose, 0.5),
    (cv2.bitwise_not, 0.25),
)


class Patches(NamedTuple):
    """Each is patches x 1 x height x width, in levels. `low` carries the network's margin."""

    low: Tensor
    base: Tensor
    high: Tensor


class PatchSampler:
    def __init__(self, pairs: Sequence[Pair], margin: int, augment: bool, seed: int) -> None:
        largest = max(min(pair.low.shape[1:]) for pair in pairs)
        if largest < MIN_PATCH_SIDE:
            raise InputError(
                f"the footage is too small to train on: it must be {MIN_PATCH_SIDE} pixels or more when shrunk"
            )
        side = X1_PATCH_SIDE if pairs[0].high.shape == pairs[0].low.shape else PATCH_SIDE
        self._side = side if largest >= side else MIN_PATCH_SIDE
        self._pairs = [pair for pair in pairs if min(pair.low.shape[1:]) >= self._side]
        self._margin = margin
        self._augment = augment
        self._random = np.random.default_rng(seed)
        self._padded = [np.pad(pair.low, ((0, 0), (margin, margin), (margin, margin)), "edge") for pair in self._pairs]
        # Detail is where a network learns, so a pair is drawn by how much of it there is.
        detail = np.array([_detail(pair.low[0]) + 1 for pair in self._pairs]) ** 0.75
        self._odds = np.cumsum(detail / detail.sum())

    def sample(self, count: int, frames: int = 1) -> Patches:
        """`count` patches, in runs of `frames` that show one place in consecutive frames."""
        drawn = [patch for _ in range(count // frames) for patch in self._draw(frames)]
        return Patches(*(torch.from_numpy(np.stack(part)[:, None]).float() for part in zip(*drawn, strict=True)))

    def _draw(self, frames: int) -> Iterator[list[Plane]]:
        random, margin, side = self._random, self._margin, self._side
        index = min(int(np.searchsorted(self._odds, random.random())), len(self._pairs) - 1)
        pair = self._pairs[index]
        length, height, width = pair.low.shape
        scale = pair.high.shape[1] // height
        tries = max(2, height * width // PIXELS_PER_TRY) if scale == 1 else 2
        corners = random.integers((height - side + 1, width - side + 1), size=(tries, 2)).tolist()
        top, left = max(corners, key=lambda at: _detail(pair.low[0, at[0] : at[0] + side, at[1] : at[1] + side]))
        changes = [change for change, odds in AUGMENTATIONS if self._augment and random.random() < odds]
        inner = slice(margin * scale, (margin + side) * scale)
        for time in (random.integers(length) + np.arange(frames)) % length:
            low = self._padded[index][time, top : top + side + 2 * margin, left : left + side + 2 * margin]
            high = pair.high[time, top * scale : (top + side) * scale, left * scale : (left + side) * scale]
            for change in changes:
                low, high = as_plane(change(low)), as_plane(change(high))
            yield [low, bicubic_plane(low, (len(low) * scale, len(low) * scale))[inner, inner], high]


def _detail(luma: Plane) -> float:
    return cv2.norm(luma[1:, 1:], luma[:-1, :-1], cv2.NORM_L1)
