"""Find the blocks in which two frames of a lesson differ by more than the source's own noise.

A source's coding noise gathers at edges, so more is forgiven there. Where either frame is flat, even a faint change
counts: if it did not, what has been rubbed out would stay as a ghost.
"""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Frame, Plane, as_plane
from uprez_content.media.scale import halved

BLOCK_PIXELS = 16
FLAT_LEVELS, SHARE_OF_CONTRAST = 4.0, 0.12
"""What the mean of 2x2 pixels may differ by: so many levels, and this share of the contrast around them."""
COARSE_SHARE = 0.35
"""Of that, for the mean of 8x8 pixels, in which noise cancels and a change does not."""
LEVELS_PER_NOISE, MOST_NOISE_LEVELS = 5.5, 12.0
"""A camera's noise is everywhere. It is known by the mean difference in the median block."""
CLEAR_EXCESS = 2.0
"""So many times the noise is motion, and calls for a frame. A fainter change goes along with the next frame."""
AROUND = np.ones((5, 5), np.uint8)

Blocks = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Signature:
    """A frame at half its size, in whole blocks."""

    frame: Frame

    @cached_property
    def planes(self) -> list[Plane]:
        side, (rows, columns) = BLOCK_PIXELS // 2, self.frame.u.shape
        luma = cv2.resize(self.frame.y, (columns, rows), interpolation=cv2.INTER_AREA)
        return [
            as_plane(cv2.copyMakeBorder(plane, 0, -rows % side, 0, -columns % side, cv2.BORDER_REPLICATE))
            for plane in (luma, self.frame.u, self.frame.v)
        ]

    @cached_property
    def coarse(self) -> list[Plane]:
        return [_quartered(plane) for plane in self.planes]

    @cached_property
    def contrast(self) -> Plane:
        return as_plane(cv2.morphologyEx(self.planes[0], cv2.MORPH_GRADIENT, AROUND))

    def no_blocks(self) -> Blocks:
        return np.zeros([-(-side // (BLOCK_PIXELS // 2)) for side in self.frame.u.shape], bool)


def excess(first: Signature, second: Signature) -> NDArray[np.float32]:
    """For each block, its largest difference over what noise explains. Above 1, it has changed."""
    fine = _largest_difference(first.planes, second.planes)
    if not cv2.hasNonZero(fine):
        return first.no_blocks().astype(np.float32)
    contrast = cv2.min(first.contrast, second.contrast)
    allowed = cv2.convertScaleAbs(contrast, alpha=SHARE_OF_CONTRAST, beta=FLAT_LEVELS + _noise_levels(fine))
    coarse = cv2.divide(
        _largest_difference(first.coarse, second.coarse), _quartered(as_plane(allowed)), scale=32 / COARSE_SHARE
    )
    largest = cv2.max(_block_max(cv2.divide(fine, allowed, scale=32), BLOCK_PIXELS // 2), _block_max(coarse, 2))
    return np.asarray(largest, np.float32) / np.float32(32)


def noise_levels(first: Signature, second: Signature) -> float:
    """What noise all over the picture may make of a difference, or of the contrast in a flat place."""
    return _noise_levels(_largest_difference(first.planes, second.planes))


def _noise_levels(difference: Plane) -> float:
    return min(MOST_NOISE_LEVELS, LEVELS_PER_NOISE * float(np.median(_quartered(difference)[::2, ::2])))


def _largest_difference(first: list[Plane], second: list[Plane]) -> Plane:
    y, u, v = map(cv2.absdiff, first, second)
    return as_plane(cv2.max(y, cv2.max(u, v)))


def _quartered(plane: Plane) -> Plane:
    return halved(halved(plane))


def _block_max(plane: cv2.typing.MatLike, side: int) -> Plane:
    rows = np.asarray(plane).reshape(-1, side, plane.shape[1]).max(1)
    return np.ascontiguousarray(cv2.dilate(rows, np.ones((1, side), np.uint8), anchor=(0, 0))[:, ::side], np.uint8)
