"""A QP map from boxes: fine on the objects, and coarser with the distance from them, since a detector needs context."""

from collections.abc import Iterable
from dataclasses import replace

import cv2
import numpy as np

from uprez_content.media.frame import Frame, Size, as_plane
from uprez_content.variants.roi.detectors.base import Criteria, Detection, Floats
from uprez_content.variants.roi.encoder import BLOCK, QpMap, uniform_map

BACKGROUND_OFFSET, EMPTY_OFFSET = 10, 18
"""Added to the QP far from every box, and where there is no box at all."""
REACH = 0.22
"""The distance at which the background begins, as a share of the frame's short side."""
CANDIDATE_SHARE, SURE_SHARE, CANDIDATE_OFFSET = 0.2, 0.55, 6
"""Of the threshold. A faint candidate may be an object in the next frame, or behind another scaler."""
CELL_BLOCKS, OFFSET_STEP = 2, 2
"""A map costs bits wherever it changes."""
BLUR_SIGMA, BLUR_FROM_OFFSET = 1.5, 4


def candidates_of(criteria: Criteria) -> Criteria:
    return Criteria(CANDIDATE_SHARE * criteria.threshold, criteria.labels)


def qp_offsets(size: Size, candidates: Iterable[Detection], threshold: float) -> QpMap:
    rows, columns = uniform_map(size, 0).shape
    y, x = ((np.arange(-(-side // CELL_BLOCKS)) + 0.5) * CELL_BLOCKS * BLOCK for side in (rows, columns))
    offsets = np.full((len(y), len(x)), float(EMPTY_OFFSET))
    for _, score, (left, top, right, bottom), _ in candidates:
        distance = np.hypot((np.clip(y, top, bottom) - y)[:, None], np.clip(x, left, right) - x)
        inside = np.interp(score / threshold, (CANDIDATE_SHARE, SURE_SHARE), (CANDIDATE_OFFSET, 0))
        own = np.minimum(inside + BACKGROUND_OFFSET * distance / (REACH * min(size)), BACKGROUND_OFFSET)
        offsets = np.minimum(offsets, own)
    cells: QpMap = (OFFSET_STEP * np.round(offsets / OFFSET_STEP)).astype(np.int16)
    return cells.repeat(CELL_BLOCKS, 0).repeat(CELL_BLOCKS, 1)[:rows, :columns]


def blur_background(frame: Frame, offsets: QpMap) -> Frame:
    """Even at a coarse QP, an encoder pays for the edges that it is given."""
    share = np.interp(offsets, (BLUR_FROM_OFFSET, BACKGROUND_OFFSET), (0, 1)).astype(np.float32)
    weights = np.asarray(cv2.resize(share, frame.size), np.float32)
    blurred = cv2.GaussianBlur(frame.y, (0, 0), BLUR_SIGMA)
    return replace(frame, y=as_plane(cv2.blendLinear(frame.y, blurred, 1 - weights, weights)))


def importance_of(offsets: QpMap) -> Floats:
    return np.asarray(np.maximum(0, BACKGROUND_OFFSET - offsets) ** 2, np.float32)
