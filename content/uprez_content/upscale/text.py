"""Tell from one picture whether it is a screen of text, and whether coding has harmed it enough for `text` to help."""

from functools import cache

import cv2
import numpy as np

from uprez_content.media.frame import Plane
from uprez_content.media.scale import halved
from uprez_content.networks.catalog import TEXT_MODELS, load_model
from uprez_content.quality.pixel import mse
from uprez_content.upscale.upscaler import Upscaler

JUDGED_SIDE = 540
AROUND = np.ones((3, 3), np.uint8)
FLAT_LEVELS, EDGE_LEVELS = 2, 40
LEAST_FLAT, LEAST_EDGES, LEAST_EDGES_OF_REST = 0.5, 0.01, 0.3
"""Of the pixels, and of those that are not flat. A coarsely coded scene is flat too, but its other pixels are soft."""
LENIENCE = 0.8
"""Once a video has looked like text, so that a doubtful picture does not go back and forth between two models."""
PROBE_SIDE, PROBES = 64, 8


def looks_like_text(luma: Plane, was_text: bool = False) -> bool:
    while min(luma.shape) > JUDGED_SIDE:
        luma = halved(luma)
    contrast = cv2.morphologyEx(luma, cv2.MORPH_GRADIENT, AROUND)
    rest, edges = (np.count_nonzero(contrast > levels) / luma.size for levels in (FLAT_LEVELS, EDGE_LEVELS))
    share = LENIENCE if was_text else 1
    return bool(1 - rest >= share * LEAST_FLAT and edges >= share * max(LEAST_EDGES, LEAST_EDGES_OF_REST * rest))


@cache
def _mender() -> Upscaler:
    return Upscaler(load_model(TEXT_MODELS[1]))


def mended_levels(luma: Plane) -> float:
    """The root mean square of what `text` would change in the most detailed tiles."""
    rows, columns = (side // PROBE_SIDE for side in luma.shape)
    if not rows or not columns:
        return 0.0
    whole = luma[: rows * PROBE_SIDE, : columns * PROBE_SIDE]
    tiles = whole.reshape(rows, PROBE_SIDE, columns, PROBE_SIDE).swapaxes(1, 2).reshape(-1, PROBE_SIDE, PROBE_SIDE)
    detail = np.abs(np.diff(tiles[:, ::4].astype(np.int16))).sum((1, 2))
    probes = np.concatenate(tiles[np.argsort(detail, kind="stable")[-PROBES:]])
    return float(np.sqrt(mse(probes, _mender().upscale(probes))))
