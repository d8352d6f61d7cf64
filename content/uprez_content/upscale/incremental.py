"""Run a network only where its input has changed. The picture is exactly that of a run on the whole frame."""

import cv2
import numpy as np

from uprez_content.media.frame import Plane
from uprez_content.networks.run.engine import FULL_WEIGHT, Rect
from uprez_content.upscale.regions import Tiles, tile_runs
from uprez_content.upscale.upscaler import Upscaler

TILE = 8
"""A row of a tile is compared as one 64-bit word."""
BAND_TILES = 6
"""A ragged change is covered in bands so many tiles tall, since every rectangle pays for a margin."""
RECT_OVERHEAD_PIXELS = 8
"""What the kernel computes beyond a rectangle and its margin, across and down, since it works in blocks."""


def changed_tiles(before: Plane, now: Plane) -> Tiles:
    words = _words(before) != _words(now)
    return np.asarray(words.reshape(-1, TILE, words.shape[1]).any(1))


def _words(luma: Plane) -> np.ndarray:
    below, beside = (-side % TILE for side in luma.shape)
    whole = cv2.copyMakeBorder(luma, 0, below, 0, beside, cv2.BORDER_CONSTANT) if below or beside else luma
    return (whole if whole.strides[1] == 1 else np.ascontiguousarray(whole)).view(np.uint64)


def stale_rects(before: Plane | None, now: Plane, margin: int) -> tuple[list[Rect], float]:
    """They cover every pixel within `margin` of a change. With them comes their cost, as a share of the frame's."""
    height, width = now.shape
    whole = [Rect(0, height, 0, width)]
    if before is None or before.shape != now.shape:
        return whole, 1.0
    if not (changed := changed_tiles(before, now)).any():
        return [], 0.0
    reach = 2 * -(-margin // TILE) + 1
    stale = np.asarray(cv2.dilate(changed.view(np.uint8), np.ones((reach, reach), np.uint8)))
    overhead = margin + RECT_OVERHEAD_PIXELS

    def cost(rects: list[Rect]) -> int:
        return sum((rect.bottom - rect.top + overhead) * (rect.right - rect.left + overhead) for rect in rects)

    def in_pixels(rects: list[Rect], tall: int = TILE) -> list[Rect]:
        return [
            Rect(top * tall, min(bottom * tall, height), left * TILE, min(right * TILE, width))
            for top, bottom, left, right in rects
        ]

    boxes = np.asarray(cv2.connectedComponentsWithStats(stale)[2])[1:, :4].tolist()
    bands = np.logical_or.reduceat(stale, np.arange(0, len(stale), BAND_TILES))
    covers = (
        whole,
        in_pixels([Rect(top, top + rows, left, left + columns) for left, top, columns, rows in boxes]),
        in_pixels(tile_runs(bands), BAND_TILES * TILE),
    )
    best = min(covers, key=cost)
    return best, cost(best) / cost(whole)


class IncrementalUpscaler:
    """It keeps the last frame and its residual, so it is for one thread. Frames may come in any order."""

    def __init__(self, upscaler: Upscaler) -> None:
        self._engine = upscaler.engine
        self._margin = upscaler.model.sr_architecture.margin
        self._kept: tuple[Plane, Plane] | None = None
        """A frame, and its residual."""

    def upscale(self, luma: Plane, strength: int = FULL_WEIGHT) -> Plane:
        kept, self._kept = self._kept, None  # an interrupted run leaves a residual that is of neither frame
        before, residual = kept if kept and kept[0].shape == luma.shape else (None, self._engine.blank(luma))
        self._engine.fill(residual, luma, stale_rects(before, luma, self._margin)[0])
        self._kept = luma, residual
        return self._engine.compose(luma, residual, strength)
