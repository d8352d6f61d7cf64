"""Where in a batch a network has to run.

A network adds a residual to bicubic. A flat tile needs none, and a tile that has not changed can keep the one it has.
The bicubic underneath is always made afresh, so nothing ghosts. A tile is compared with the frame that its
residual came from, not with the frame before, so slow change cannot drift. Every batch starts afresh.

The rule `changed` shows what `all` does, by way of `incremental`.

Logs name these rules (`all`, `detail`, `changed`), and `measure` replays them: a changed rule needs a new name.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Plane, Size, as_plane
from uprez_content.networks.run.engine import FULL_WEIGHT, Rect
from uprez_content.upscale.temporal_denoise import temporal_denoise

RULES = ALL, DETAIL, CHANGED = "all", "detail", "changed"
TILE_HEIGHT, TILE_WIDTH = 30, 20
KEPT_ENERGY = 0.995
"""Tiles are skipped, flattest first, while the rest hold this share of the Laplacian energy."""
UNCHANGED_LEVELS = 3
NEIGHBOUR_PIXELS = 2
"""Detail or change this close to a tile counts as the tile's own."""
FEATHER_PIXELS = 4
TYPICAL_OVERLAP = 4
"""What a rectangle costs beyond its own rows and columns, on average over a network's layers."""

Tiles = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Regions:
    lumas: Sequence[Plane]
    """What the network is given: under `detail`, with the coding noise calmed."""
    kept: Tiles
    """rows x columns: the tiles that get a residual."""
    fresh: Tiles
    """frames x rows x columns: the tiles that are computed on each frame."""
    work: float = 1.0
    """The network's time, as a share of what whole frames would take."""
    is_incremental: bool = False

    @property
    def size(self) -> Size:
        return self.lumas[0].shape[1], self.lumas[0].shape[0]

    @property
    def covered(self) -> float:
        """The share of pixels that show a network's output."""
        return 1.0 if self.kept.all() else float(_to_pixels(self.kept, self.size).mean())

    def weights(self, scale: int, strength: int = FULL_WEIGHT) -> NDArray[np.int8] | int:
        """Fades the residual out towards skipped tiles, so that there is no seam. `FULL_WEIGHT` stands for 1."""
        if self.kept.all():
            return strength
        distance = as_plane(cv2.distanceTransform(_to_pixels(self.kept, self.size), cv2.DIST_L1, 3, dstType=cv2.CV_8U))
        ramp = cv2.LUT(
            distance, (np.minimum(np.arange(256), FEATHER_PIXELS) * strength // FEATHER_PIXELS).astype(np.uint8)
        )
        return as_plane(cv2.resize(ramp, None, fx=scale, fy=scale, interpolation=cv2.INTER_NEAREST)).view(np.int8)


def find_regions(lumas: Sequence[Plane], rule: str) -> Regions:
    height, width = lumas[0].shape
    grid = (-(-height // TILE_HEIGHT), -(-width // TILE_WIDTH))
    if rule in (ALL, CHANGED):
        return Regions(lumas, np.ones(grid, bool), np.ones((len(lumas), *grid), bool), is_incremental=rule == CHANGED)
    lumas = temporal_denoise(lumas)
    kept = _detailed_tiles(lumas, grid)
    whole_cost = _cost(kept, (width, height))
    fresh, cost, source = [kept], whole_cost, lumas[0].copy()
    near = np.ones((2 * NEIGHBOUR_PIXELS + 1,) * 2, np.uint8)
    for luma in lumas[1:]:
        change = _tiled(as_plane(cv2.dilate(cv2.absdiff(luma, source), near)), grid)
        changed = (change.max(1).max(2) > UNCHANGED_LEVELS) & kept
        changed_cost = _cost(changed, (width, height))
        if changed_cost >= whole_cost:
            changed, changed_cost = kept, whole_cost
        cv2.copyTo(luma, _to_pixels(changed | ~kept, (width, height)), source)
        fresh.append(changed)
        cost += changed_cost
    return Regions(lumas, kept, np.stack(fresh), cost / len(lumas))


def _detailed_tiles(lumas: Sequence[Plane], grid: tuple[int, int]) -> Tiles:
    """One choice for the whole batch, since a tile that came and went would flicker."""
    edges = np.maximum.reduce([as_plane(cv2.convertScaleAbs(cv2.Laplacian(luma, cv2.CV_16S))) for luma in lumas])
    energy = np.square(_tiled(edges, grid), dtype=np.int32).sum(1).sum(2, dtype=np.int64)
    ranked = np.sort(energy, axis=None)
    least = ranked[min(np.searchsorted(ranked.cumsum(), (1 - KEPT_ENERGY) * ranked.sum(), "right"), ranked.size - 1)]
    kept: Tiles = energy >= max(least, 1)
    height, width = lumas[0].shape
    return kept if _cost(kept, (width, height)) < 1 else np.ones(grid, bool)


def _tiled(plane: Plane, grid: tuple[int, int]) -> Plane:
    extra = (grid[0] * TILE_HEIGHT - plane.shape[0], grid[1] * TILE_WIDTH - plane.shape[1])
    padded = as_plane(cv2.copyMakeBorder(plane, 0, extra[0], 0, extra[1], cv2.BORDER_CONSTANT)) if any(extra) else plane
    return padded.reshape(grid[0], TILE_HEIGHT, grid[1], TILE_WIDTH)


def _to_pixels(tiles: Tiles, size: Size) -> Plane:
    return np.ascontiguousarray(
        tiles.view(np.uint8).repeat(TILE_WIDTH, 1)[:, : size[0]].repeat(TILE_HEIGHT, 0)[: size[1]]
    )


def rectangles(tiles: Tiles, size: Size) -> list[Rect]:
    """Cover exactly these tiles, in pixels."""
    return [
        Rect(top * TILE_HEIGHT, min(bottom * TILE_HEIGHT, size[1]), left * TILE_WIDTH, min(right * TILE_WIDTH, size[0]))
        for top, bottom, left, right in tile_runs(tiles)
    ]


def tile_runs(tiles: Tiles) -> list[Rect]:
    """Cover exactly these tiles, in tiles. Runs in a row are joined, and so are equal runs in adjacent rows."""
    bordered = np.zeros((tiles.shape[0], tiles.shape[1] + 2), bool)
    bordered[:, 1:-1] = tiles
    rows, columns = (axis.tolist() for axis in np.nonzero(bordered[:, 1:] != bordered[:, :-1]))
    top_of: dict[tuple[int, int, int], int] = {}
    for row, start, end in zip(rows[::2], columns[::2], columns[1::2], strict=True):
        top_of[row + 1, start, end] = top_of.pop((row, start, end), row)
    return [Rect(top, bottom, start, end) for (bottom, start, end), top in top_of.items()]


def _cost(tiles: Tiles, size: Size) -> float:
    area = sum(
        (rect.bottom - rect.top + TYPICAL_OVERLAP) * (rect.right - rect.left + TYPICAL_OVERLAP)
        for rect in rectangles(tiles, size)
    )
    return area / ((size[0] + TYPICAL_OVERLAP) * (size[1] + TYPICAL_OVERLAP))
