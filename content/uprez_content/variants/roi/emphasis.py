"""Retouch a frame along the detector's gradient, so that once it is coded its scores are where they should be.

The change is smooth, so it costs few bits, survives the quantiser, and looks the same through any scaler.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from uprez_content.media.frame import BT601, BT709, Frame, as_plane
from uprez_content.variants.roi.detectors.base import KEPT_IOU, Box, Detector, Floats, iou
from uprez_content.variants.roi.detectors.gradient import Gradients
from uprez_content.variants.roi.margins import MOST_FOR_INVENTED, SURE_SCORE, Goal, logit

LEAST_OBJECTNESS = 0.002
WELL_PLACED_IOU = 0.6
SMOOTHING, NEIGHBOURHOOD = 3.0, 49
"""In the detector's pixels: the blur of the gradient, and the side of the square that it is normalised over."""
LEAST_ENVELOPE = 0.3
"""Of the largest. A weaker gradient is not raised to a full step."""
LEAST_MISS, FULL_STEP_MISS = 0.05, 1.0
_RGB_FROM_YUV = np.array([[1.164, 0, 1.793], [1.164, -0.213, -0.533], [1.164, 2.112, 0]], np.float32)


class Pipeline(NamedTuple):
    """How a user might feed the detector."""

    antialias: bool
    other_matrix: bool
    """BT.601 for BT.709 or the reverse, as a reader that ignores the tag would have it."""


class Emphasis:
    def __init__(self, detector: Detector) -> None:
        self._network, self._criteria = detector.network, detector.criteria
        self._gradients = Gradients(detector.network, quick=True)

    def step(self, decoded: Frame, goals: Sequence[Goal], pipeline: Pipeline) -> Floats | None:
        """The change to Y, U and V, from -1 to 1, at the detector's size. None if every score is in its band."""
        network = self._network
        if pipeline.other_matrix:
            decoded = replace(decoded, matrix=BT601 if decoded.matrix == BT709 else BT709)
        picture = torch.from_numpy(network.input_for(decoded, pipeline.antialias)).requires_grad_()
        misses = self._misses(self._gradients.forward(picture)[0].float(), decoded, goals)
        worst = float(misses.detach().max())
        if worst < LEAST_MISS:
            return None
        [gradient] = torch.autograd.grad(torch.nn.functional.huber_loss(misses, 0 * misses.detach()), picture)
        width, height = network.footprint(decoded.size)
        rgb = gradient[0, list(network.rgb_channels), :height, :width].permute(1, 2, 0).numpy()
        smooth = np.asarray(cv2.GaussianBlur(rgb @ _RGB_FROM_YUV, (0, 0), SMOOTHING), np.float32)
        peaks = cv2.dilate(np.abs(smooth).max(2), np.ones((NEIGHBOURHOOD, NEIGHBOURHOOD), np.uint8))
        envelope = np.maximum(cv2.blur(peaks, (NEIGHBOURHOOD // 2,) * 2), LEAST_ENVELOPE * peaks.max() + 1e-30)
        return np.asarray(-min(1, worst / FULL_STEP_MISS) * smooth / envelope[..., None], np.float32)

    def _misses(self, rows: Tensor, frame: Frame, goals: Sequence[Goal]) -> Tensor:
        """How far each score is outside its band, in logits."""
        values = rows.detach().numpy()
        candidates = np.flatnonzero(values[:, 4] > LEAST_OBJECTNESS)
        boxes: list[Box] = self._network.corners(values[candidates], candidates, frame.size)
        logits = torch.logit(rows[candidates, 4:5] * rows[candidates, 5:], 1 - SURE_SCORE)
        most = np.full(logits.shape, logit(self._criteria.threshold) + MOST_FOR_INVENTED, np.float32)
        if self._criteria.labels:
            most[:, np.setdiff1d(np.arange(most.shape[1]), self._criteria.labels)] = np.inf
        misses = [rows[:1, 4] * 0]
        for goal in goals:
            overlaps = np.array([iou(box, goal.box) for box in boxes])
            if (own := overlaps >= KEPT_IOU).any():
                most[own, goal.label] = np.maximum(most[own, goal.label], goal.most)
                placed = np.flatnonzero(overlaps >= min(WELL_PLACED_IOU, overlaps.max()))
                misses.append((goal.least - logits[placed, goal.label].max()).relu()[None])
        too_high = torch.from_numpy(logits.detach().numpy() > most)
        return torch.cat([*misses, logits[too_high] - torch.from_numpy(most)[too_high]])


def retouched(frame: Frame, step: Floats | None, levels: float) -> Frame:
    if step is None:
        return frame
    y, u, v = (
        as_plane(cv2.add(plane, cv2.resize(levels * step[..., at], plane.shape[::-1]), dtype=cv2.CV_8U))
        for at, plane in enumerate((frame.y, frame.u, frame.v))
    )
    return replace(frame, y=y, u=u, v=v)
