"""Planes as rows of square blocks, and pictures as JFIF's planes."""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Plane, as_plane


def grid(shape: tuple[int, int], side: int) -> tuple[int, int]:
    return -(-shape[0] // side), -(-shape[1] // side)


def count_blocks(shape: tuple[int, int], side: int) -> int:
    rows, columns = grid(shape, side)
    return rows * columns


def split(plane: NDArray[Any], side: int) -> NDArray[Any]:
    """blocks x side². The edges are repeated to fill the last blocks."""
    padded = np.pad(plane, [(0, -length % side) for length in plane.shape], "edge")
    return padded.reshape(len(padded) // side, side, -1, side).swapaxes(1, 2).reshape(-1, side * side)


def join(blocks: NDArray[Any], shape: tuple[int, int], side: int) -> NDArray[Any]:
    rows, columns = grid(shape, side)
    return blocks.reshape(rows, columns, side, side).swapaxes(1, 2).reshape(rows * side, -1)[: shape[0], : shape[1]]


def to_plane(values: NDArray[Any]) -> Plane:
    return as_plane(np.clip(np.rint(values), 0, 255))


def from_rgb(rgb: Plane) -> list[Plane]:
    """Y alone for a gray picture; otherwise Y, Cb and Cr at 4:2:0."""
    y, cr, cb = (as_plane(plane) for plane in cv2.split(cv2.cvtColor(rgb, cv2.COLOR_RGB2YCrCb)))
    if (rgb == rgb[..., :1]).all():
        return [y]
    return [y, *(to_plane(split(plane, 2).mean(1)).reshape(grid((y.shape[0], y.shape[1]), 2)) for plane in (cb, cr))]


def to_rgb(planes: Sequence[Plane]) -> Plane:
    y, *chroma = planes
    if not chroma:
        return np.dstack([y] * 3)
    cb, cr = (cv2.resize(plane, None, fx=2, fy=2)[: y.shape[0], : y.shape[1]] for plane in chroma)
    return as_plane(cv2.cvtColor(np.dstack([y, cr, cb]), cv2.COLOR_YCrCb2RGB))
