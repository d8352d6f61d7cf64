"""YOLOv3 models from Darknet's cfg and weights files, as ONNX graphs."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Plane, Size
from uprez_content.system.errors import InputError
from uprez_content.system.onnx_graph import Graph
from uprez_content.variants.roi.detectors.base import Floats, Network
from uprez_content.variants.roi.detectors.coco import NAMES

ROW = 5 + len(NAMES)
LEAKY_SLOPE = 0.1
NORMALISE_EPSILON = 1e-5

Section = tuple[str, dict[str, str]]


def _sections(text: str) -> list[Section]:
    sections: list[Section] = []
    for line in (line.partition("#")[0].strip() for line in text.splitlines()):
        if line.startswith("["):
            sections.append((line.strip("[] "), {}))
        elif "=" in line:
            key, _, value = line.partition("=")
            sections[-1][1][key.strip()] = value.strip()
    return sections


class _Weights:
    def __init__(self, path: Path) -> None:
        self._path, data = path, path.read_bytes()
        major, minor = np.frombuffer(data[:8].ljust(8), "<i4").tolist()
        start = 20 if 10 * major + minor >= 2 else 16  # the count of images seen grew to 64 bits in version 0.2
        self._values = np.frombuffer(data[start : start + (len(data) - start) // 4 * 4], "<f4")

    def take(self, *shape: int) -> Floats:
        count = int(np.prod(shape))
        taken, self._values = self._values[:count], self._values[count:]
        if len(taken) < count:
            raise InputError(f"{self._path} is truncated, or belongs to another cfg")
        if not np.isfinite(taken).all():
            raise InputError(f"{self._path} does not hold Darknet weights")
        return taken.reshape(shape)

    def finish(self) -> None:
        if len(self._values):
            raise InputError(f"{self._path} is longer than its cfg needs, so it belongs to another")


class Darknet(Network):
    """Frames are stretched to the input's size, as in Nakao et al."""

    def __init__(self, cfg: Path, weights: Path) -> None:
        self.name = cfg.stem
        self._graph, self._heads, self._priors = Graph(), list[str](), list[NDArray[Any]]()
        try:
            (_, net), *layers = _sections(cfg.read_text("utf-8-sig", "replace"))
            self._size = int(net["width"]), int(net["height"])
            self._build(layers, _Weights(weights))
            self._prior = np.concatenate(self._priors)
        except (ValueError, KeyError, IndexError, ZeroDivisionError) as error:
            raise InputError(
                f"{cfg} is not a YOLOv3 cfg that uprez can read ({type(error).__name__}: {error})"
            ) from error
        self._graph.output(self._graph.node("Concat", *self._heads, axis=1), np.float32, rank=3)
        self.model = self._graph.serialize()

    def _build(self, layers: list[Section], weights: _Weights) -> None:
        graph = self._graph
        outputs: list[tuple[str, int, int]] = []
        value, channels, stride = graph.input("rgb", np.float32), 3, 1
        for kind, settings in layers:
            step = int(settings.get("stride", 1))
            if kind == "convolutional":
                value = self._convolution(value, channels, settings, weights)
                channels, stride = int(settings["filters"]), stride * step
            elif kind == "maxpool":
                size = int(settings["size"])
                pads = [(size - 1) // 2] * 2 + [max(0, size - step - (size - 1) // 2)] * 2
                value, stride = (
                    graph.node("MaxPool", value, kernel_shape=[size] * 2, strides=[step] * 2, pads=pads),
                    stride * step,
                )
            elif kind == "upsample":
                scales = np.array([1, 1, step, step], np.float32)
                nearest = {"coordinate_transformation_mode": "asymmetric", "nearest_mode": "floor"}
                value, stride = graph.node("Resize", value, "", scales, **nearest), stride // step
            elif kind == "route":
                parts = [outputs[int(index)] for index in settings["layers"].split(",")]
                value = graph.node("Concat", *(part[0] for part in parts), axis=1)
                channels, stride = sum(part[1] for part in parts), parts[0][2]
            elif kind == "shortcut":
                value = graph.node("Add", value, outputs[int(settings["from"])][0])
            elif kind == "yolo":
                self._head(value, channels, stride, settings)
            else:
                raise ValueError(f"a [{kind}] layer")
            outputs.append((value, channels, stride))
        weights.finish()

    def _convolution(self, value: str, inputs: int, settings: dict[str, str], weights: _Weights) -> str:
        filters, size = int(settings["filters"]), int(settings["size"])
        bias, gain = weights.take(filters), np.ones(filters, np.float32)
        if int(settings.get("batch_normalize", 0)):
            scale, mean, variance = weights.take(3, filters)
            gain = scale / np.sqrt(np.abs(variance) + np.float32(NORMALISE_EPSILON))
            bias = bias - mean * gain
        kernel = weights.take(filters, inputs, size, size) * gain[:, None, None, None]
        pads, strides = [size // 2 * int(settings.get("pad", 0))] * 4, [int(settings.get("stride", 1))] * 2
        value = self._graph.node("Conv", value, kernel, bias, pads=pads, strides=strides)
        if settings["activation"] not in ("leaky", "linear"):
            raise ValueError(f"the activation {settings['activation']}")
        return self._graph.node("LeakyRelu", value, alpha=LEAKY_SLOPE) if settings["activation"] == "leaky" else value

    def _head(self, value: str, channels: int, stride: int, settings: dict[str, str]) -> None:
        anchors = np.array(settings["anchors"].split(","), float).reshape(-1, 2)[
            [int(n) for n in settings["mask"].split(",")]
        ]
        if channels != len(anchors) * ROW:
            raise ValueError("classes other than COCO's 80")
        rows = self._graph.node(
            "Reshape", self._graph.node("Transpose", value, perm=[0, 2, 3, 1]), np.array([1, -1, ROW])
        )
        self._heads.append(self._graph.node("Sigmoid", rows))
        row, column, anchor = np.indices((self._size[1] // stride, self._size[0] // stride, len(anchors))).reshape(
            3, -1
        )
        self._priors.append(np.column_stack([column, row, anchors[anchor], np.full(len(row), stride)]))

    def footprint(self, size: Size) -> Size:
        return self._size

    def prepare(self, rgb: Plane) -> Floats:
        return np.asarray(cv2.dnn.blobFromImage(rgb, 1 / 255, self._size), np.float32)

    def boxes(self, rows: Floats, candidates: NDArray[np.intp]) -> NDArray[Any]:
        prior, sides = self._prior[candidates], rows[:, 2:4].astype(float)
        # The graph takes the sigmoid s of every number, and exp(t) is s / (1 - s).
        return np.hstack(
            [(prior[:, :2] + rows[:, :2]) * prior[:, 4:], prior[:, 2:4] * sides / np.maximum(1 - sides, 1e-6)]
        )
