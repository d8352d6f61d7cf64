"""Blur away what lies far from every object: an idea that Nakao et al. leave open, checked against the detector."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from uprez_content.media.frame import Frame, Plane, as_plane
from uprez_content.variants.roi.detectors.base import Box
from uprez_content.variants.roi.judge import Judge

BLUR_CELLS = 8
"""The background keeps about this many samples across the frame's short side."""
MARGINS = (0.15, 0.35)
"""Tried in turn, as shares of the short side. A detector needs context, and more of it for small objects."""
MASK_STEP = 8


def flatten(judge: Judge) -> Frame:
    """The flattest picture in which every object is still found; at worst the source."""
    for margin in MARGINS:
        picture = _flattened(judge.source, [detection.box for detection in judge.objects], margin)
        if not judge.lost_in(picture):
            return picture
    return judge.source


def one_colour(frame: Frame) -> Frame:
    y, u, v = (np.full_like(plane, round(plane.mean())) for plane in (frame.y, frame.u, frame.v))
    return replace(frame, y=y, u=u, v=v)


def _flattened(frame: Frame, boxes: Sequence[Box], margin: float) -> Frame:
    reach = margin * min(frame.size)
    x, y = ((np.arange(-(-side // MASK_STEP)) + 0.5) * MASK_STEP for side in frame.size)
    keep = np.zeros((len(y), len(x)), np.float32)
    for left, top, right, bottom in boxes:
        outside = np.maximum(np.maximum(top - y, y - bottom)[:, None], np.maximum(left - x, x - right))
        keep = np.maximum(keep, np.clip(2 - 2 * outside / reach, 0, 1), dtype=np.float32)
    cells = [max(1, round(BLUR_CELLS * side / min(frame.size))) for side in frame.size]

    def blend(plane: Plane) -> Plane:
        size = plane.shape[::-1]
        flat = cv2.resize(cv2.resize(plane, cells, interpolation=cv2.INTER_AREA), size, interpolation=cv2.INTER_CUBIC)
        weights = np.asarray(cv2.resize(keep, size), np.float32)
        return as_plane(cv2.blendLinear(plane, flat, weights, 1 - weights))

    return replace(frame, y=blend(frame.y), u=blend(frame.u), v=blend(frame.v))
