"""What every detector shares: running, thresholds, overlap, drawing, and what it means to keep a detection."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Frame, Plane, Size, as_plane
from uprez_content.system.onnx_graph import open_session
from uprez_content.variants.roi.detectors.coco import NAMES
from uprez_content.variants.roi.detectors.defaults import DEFAULT_THRESHOLD

KEPT_IOU = 0.5
SUPPRESSED_IOU = 0.45
GREEN_YUV = (170, 60, 40)
FONT = cv2.FONT_HERSHEY_SIMPLEX

Box = tuple[float, float, float, float]
"""Left, top, right and bottom, in the frame's pixels."""
Floats = NDArray[np.float32]


class Detection(NamedTuple):
    label: int
    score: float
    box: Box
    candidate: int
    """The row of the network's output that it came from."""

    @property
    def name(self) -> str:
        return NAMES[self.label]

    def scaled(self, size: Size, to: Size) -> "Detection":
        """From a frame of `size` to one of another."""
        across, down, (left, top, right, bottom) = to[0] / size[0], to[1] / size[1], self.box
        return self._replace(box=(left * across, top * down, right * across, bottom * down))


class Network(ABC):
    """An ONNX graph whose one output is 1 x candidates x (4 box numbers, objectness, 80 class scores)."""

    name: str
    model: bytes
    rgb_channels = (0, 1, 2)
    """Where red, green and blue are in its input."""

    @abstractmethod
    def footprint(self, size: Size) -> Size:
        """The part of the input, from its top left, that a frame of this size is scaled to."""

    @abstractmethod
    def prepare(self, rgb: Plane) -> Floats:
        """The graph's input, 1 x 3 x height x width."""

    @abstractmethod
    def boxes(self, rows: Floats, candidates: NDArray[np.intp]) -> NDArray[Any]:
        """Centre x, centre y, width and height of these rows, in the input's pixels."""

    def input_for(self, frame: Frame, antialias: bool = False) -> Floats:
        """Most pipelines shrink bilinearly, which aliases. Others filter first."""
        rgb = frame.to_rgb()
        if antialias:
            rgb = as_plane(cv2.resize(rgb, self.footprint(frame.size), interpolation=cv2.INTER_AREA))
        return self.prepare(rgb)

    def corners(self, rows: Floats, candidates: NDArray[np.intp], size: Size) -> list[Box]:
        """The rows' boxes in a frame of this size."""
        boxes = self.boxes(rows, candidates) * np.tile(np.divide(size, self.footprint(size)), 2)
        return [
            (x - width / 2, y - height / 2, x + width / 2, y + height / 2) for x, y, width, height in boxes.tolist()
        ]


@dataclass(frozen=True)
class Criteria:
    threshold: float = DEFAULT_THRESHOLD
    labels: Sequence[int] = ()
    """Empty for every class."""


class Detector:
    def __init__(self, network: Network, criteria: Criteria | None = None, threads: int = 0) -> None:
        self.network = network
        self.criteria = criteria or Criteria()
        self._session = open_session(network.model, threads)
        self._input = self._session.get_inputs()[0].name

    def detect(self, frame: Frame, criteria: Criteria | None = None, antialias: bool = False) -> list[Detection]:
        """Best first. `criteria` stand in for the detector's own."""
        return self.detect_input(self.network.input_for(frame, antialias), frame.size, criteria)

    def annotate(self, frame: Frame) -> Callable[[Frame], Frame] | None:
        found, width = self.detect(frame), frame.size[0]
        return (lambda shown: with_boxes(shown, found, shown.size[0] / width)) if found else None

    def detect_input(self, picture: Floats, size: Size, criteria: Criteria | None = None) -> list[Detection]:
        """`picture` is the network's input, made from a frame of this size."""
        criteria = criteria or self.criteria
        [[rows]] = self._session.run(None, {self._input: picture})
        candidates = np.flatnonzero(rows[:, 4] >= criteria.threshold)
        rows = rows[candidates]
        labels, scores = rows[:, 5:].argmax(1), rows[:, 4] * rows[:, 5:].max(1)
        boxes = self.network.corners(rows, candidates, size)
        found: list[Detection] = []
        for at in np.argsort(-scores):
            box = boxes[at]
            wanted = scores[at] >= criteria.threshold and labels[at] in (criteria.labels or [labels[at]])
            if wanted and not any(
                other.label == labels[at] and iou(other.box, box) > SUPPRESSED_IOU for other in found
            ):
                found.append(Detection(int(labels[at]), float(scores[at]), box, int(candidates[at])))
        return found


def iou(a: Box, b: Box) -> float:
    shared = max(0, min(a[2], b[2]) - max(a[0], b[0])) * max(0, min(a[3], b[3]) - max(a[1], b[1]))
    return shared / max(1e-9, (a[2] - a[0]) * (a[3] - a[1]) + (b[2] - b[0]) * (b[3] - b[1]) - shared)


def unmatched(wanted: Sequence[Detection], found: Sequence[Detection]) -> list[Detection]:
    """Those of `wanted` that have no detection of their own in `found`, with the same class and enough overlap."""
    free, lost = list(found), []
    for target in wanted:
        best = max((f for f in free if f.label == target.label), key=lambda f: iou(f.box, target.box), default=None)
        if best is not None and iou(best.box, target.box) >= KEPT_IOU:
            free.remove(best)
        else:
            lost.append(target)
    return lost


def with_boxes(frame: Frame, detections: Sequence[Detection], zoom: float = 1.0) -> Frame:
    """`zoom` is how much larger the frame is than the one that the detections were found in."""
    planes = frame.y.copy(), frame.u.copy(), frame.v.copy()
    pen = max(1, min(frame.size) // 360)
    for detection in detections:
        left, top, right, bottom = (round(edge * zoom / 2) for edge in detection.box)
        for plane, level, step in zip(planes, GREEN_YUV, (2, 1, 1), strict=True):
            cv2.rectangle(plane, (left * step, top * step), (right * step, bottom * step), (level,), pen * step)
        corner = max(0, 2 * left) + 4 * pen, max(0, 2 * top) + 16 * pen
        _outlined_text(planes[0], f"{detection.name} {detection.score:.2f}", corner, pen)
    return replace(frame, y=planes[0], u=planes[1], v=planes[2])


def _outlined_text(luma: Plane, text: str, corner: tuple[int, int], pen: int) -> None:
    """The outline is the same text, shifted: with a thicker pen, OpenCV would space the letters further apart."""
    for across, down in itertools.product((-pen, 0, pen), repeat=2):
        cv2.putText(luma, text, (corner[0] + across, corner[1] + down), FONT, 0.5 * pen, (16,), pen)
    cv2.putText(luma, text, corner, FONT, 0.5 * pen, (235,), pen)
