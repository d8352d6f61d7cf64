"""YOLOX, from the ONNX files that its authors publish."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Plane, Size
from uprez_content.system.errors import InputError
from uprez_content.system.onnx_graph import open_session
from uprez_content.variants.roi.detectors.base import Floats, Network
from uprez_content.variants.roi.detectors.darknet import ROW

STRIDES = (8, 16, 32)
FILL = 114


class Yolox(Network):
    """BGR from 0 to 255, scaled to fit and placed at the top left."""

    rgb_channels = (2, 1, 0)

    def __init__(self, path: Path) -> None:
        self.name, self.model = path.stem, path.read_bytes()
        try:
            session = open_session(self.model, threads=1)
        except Exception as error:  # ONNX Runtime's errors share no base class
            raise InputError(f"{path} is truncated, or is not an ONNX model") from error
        inputs, outputs = ([port.shape for port in ports] for ports in (session.get_inputs(), session.get_outputs()))
        if len(inputs) != 1 or len(inputs[0]) != 4 or not all(isinstance(side, int) for side in inputs[0]):
            raise InputError(f"{path} is not a YOLOX model: it does not take one picture of a fixed size")
        height, width = inputs[0][2:]
        self._size = width, height
        self._grid = np.array([(x, y, s) for s in STRIDES for y in range(height // s) for x in range(width // s)])
        if outputs != [[1, len(self._grid), ROW]]:
            raise InputError(f"{path} is not a YOLOX model for COCO: its output is {outputs}")

    def footprint(self, size: Size) -> Size:
        fit = min(self._size[0] / size[0], self._size[1] / size[1])
        return max(1, int(size[0] * fit)), max(1, int(size[1] * fit))

    def prepare(self, rgb: Plane) -> Floats:
        width, height = self.footprint((rgb.shape[1], rgb.shape[0]))
        canvas = np.full((1, 3, self._size[1], self._size[0]), FILL, np.float32)
        canvas[0, ::-1, :height, :width] = cv2.resize(rgb, (width, height)).transpose(2, 0, 1)
        return canvas

    def boxes(self, rows: Floats, candidates: NDArray[np.intp]) -> NDArray[Any]:
        grid = self._grid[candidates]
        return np.asarray(np.hstack([rows[:, :2] + grid[:, :2], np.exp(rows[:, 2:4])]) * grid[:, 2:])
