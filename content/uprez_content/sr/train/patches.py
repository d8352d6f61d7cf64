"""Random training patches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from uprez_content.errors import InputError
from uprez_content.media.scale import bicubic_plane
from uprez_content.sr.train.footage import Pair

PATCH_SIDE = 32


class Patches(NamedTuple):
    """Each is patches x 1 x height x width, in levels. `low` carries the network's margin."""

    low: Tensor
    base: Tensor
    high: Tensor


class PatchSampler:
    def __init__(self, pairs: Sequence[Pair], margin: int, augment: bool, seed: int) -> None:
        self._pairs = [pair for pair in pairs if min(pair.low.shape[1:]) >= PATCH_SIDE]
        if not self._pairs:
            raise InputError(
                f"the footage is too small to train on: it must be {PATCH_SIDE} pixels or more when shrunk"
            )
        self._margin = margin
        self._augment = augment
        self._random = np.random.default_rng(seed)
        self._padded = [np.pad(pair.low, ((0, 0), (margin, margin), (margin, margin)), "edge") for pair in self._pairs]
        # Detail is where a network learns, so a pair is drawn by how much of it there is.
        detail = np.array([np.abs(np.diff(pair.low[0].astype(np.int16))).sum() + 1 for pair in self._pairs]) ** 0.75
        self._odds = np.cumsum(detail / detail.sum())

    def sample(self, count: int, frames: int = 1) -> Patches:
        """`count` patches, in runs of `frames` that show one place in consecutive frames."""
        drawn = [self._draw(frames) for _ in range(count // frames)]
        return Patches(*(torch.from_numpy(np.concatenate(part)[:, None]).float() for part in zip(*drawn, strict=True)))

    def _draw(self, frames: int) -> list[np.ndarray]:
        random, margin = self._random, self._margin
        index = min(int(np.searchsorted(self._odds, random.random())), len(self._pairs) - 1)
        pair = self._pairs[index]
        length, height, width = pair.low.shape
        scale = pair.high.shape[1] // height
        top, left = random.integers(height - PATCH_SIDE + 1), random.integers(width - PATCH_SIDE + 1)
        times = (random.integers(length) + np.arange(frames)) % length
        side = PATCH_SIDE + 2 * margin
        low = self._padded[index][times, top : top + side, left : left + side]
        high = pair.high[times, top * scale : (top + PATCH_SIDE) * scale, left * scale : (left + PATCH_SIDE) * scale]
        inner = slice(margin * scale, (margin + PATCH_SIDE) * scale)
        base = np.stack([bicubic_plane(plane, (side * scale, side * scale))[inner, inner] for plane in low])
        parts = [low, base, high]
        if self._augment:
            mirror, flip, turn, invert = random.random(4) < (0.5, 0.5, 0.5, 0.25)
            parts = [part[:, :: -1 if flip else 1, :: -1 if mirror else 1] for part in parts]
            parts = [part.transpose(0, 2, 1) if turn else part for part in parts]
            parts = [255 - part if invert else part for part in parts]
        return parts
