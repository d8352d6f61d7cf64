"""LPIPS v0.1: AlexNet on ONNX Runtime, or any trunk through the reference `lpips` package."""

import contextlib
import sys
from functools import cache

import cv2
import numpy as np

from uprez_content.media.frame import Plane
from uprez_content.quality.alexnet import SCALE, SHIFT, load_stages
from uprez_content.system.errors import InputError, UprezError, require_extra
from uprez_content.system.onnx_graph import Graph, Session, open_session

MIN_SIDE = 31


@cache
def _session() -> Session:
    """Takes a reference and the pictures to compare with it as one batch, so that its features are found once."""
    graph = Graph()
    pictures = graph.node("Transpose", graph.input("rgb", np.uint8), perm=[0, 3, 1, 2])
    shift, scale = (np.array(values, np.float32).reshape(1, 3, 1, 1) for values in (SHIFT, SCALE))
    features = graph.node("Mul", graph.node("Cast", pictures, to=1), 2 / 255 / scale)
    features = graph.node("Sub", features, (1 + shift) / scale)
    distances = []
    for stage in load_stages():
        if stage.pooled:
            features = graph.node("MaxPool", features, kernel_shape=[3, 3], strides=[2, 2])
        features = graph.node(
            "Conv", features, stage.kernel, stage.bias, strides=[stage.stride] * 2, pads=[stage.padding] * 4
        )
        features = graph.node("Relu", features)
        square_sum = graph.node("Conv", graph.node("Mul", features, features), np.ones_like(stage.head))
        unit = graph.node("Div", features, graph.node("Add", graph.node("Sqrt", square_sum), np.float32(1e-10)))
        difference = graph.node("Sub", unit, graph.node("Gather", unit, np.array([0], np.int64), axis=0))
        weighted = graph.node("Conv", graph.node("Mul", difference, difference), stage.head)
        distances.append(graph.node("GlobalAveragePool", weighted))
    graph.output(graph.node("Sum", *distances), np.float32)
    return open_session(graph.serialize(), threads=cv2.getNumThreads())


def lpips(reference: Plane, *pictures: Plane) -> list[float]:
    """The distance of each RGB picture from the reference; 0 is identical."""
    if min(reference.shape[:2]) < MIN_SIDE:
        raise InputError(f"LPIPS needs pictures of {MIN_SIDE}x{MIN_SIDE} or more")
    [distances] = _session().run(None, {"rgb": np.stack([reference, *pictures])})
    return [float(distance) for distance in distances.ravel()[1:]]


class PackageLpips:
    """The same call through the authors' package, which offers the `alex`, `vgg` and `squeeze` trunks."""

    def __init__(self, trunk: str) -> None:
        require_extra("lpips", "lpips", f"LPIPS with the package's {trunk} trunk")
        try:
            import lpips as package

            with contextlib.redirect_stdout(sys.stderr):
                self._network = package.LPIPS(net=trunk, verbose=False)
        except (ImportError, RuntimeError, OSError) as error:
            raise UprezError(f"the lpips package cannot load its {trunk} weights: {error}") from error

    def __call__(self, reference: Plane, *pictures: Plane) -> list[float]:
        import torch

        batch = torch.from_numpy(np.stack([reference, *pictures])).permute(0, 3, 1, 2).float() / 127.5 - 1
        with torch.no_grad():
            return [float(self._network(batch[:1], picture[None])) for picture in batch[1:]]
