"""Run a speaker's generator on ONNX Runtime."""

from dataclasses import replace

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Frame, Plane, as_plane
from uprez_content.media.scale import enlarged, with_luma
from uprez_content.networks.catalog import load_model
from uprez_content.networks.face_architecture import SCALE, STEPS, FaceArchitecture, generate
from uprez_content.networks.file import Model
from uprez_content.system.onnx_graph import Graph, open_session
from uprez_content.upscale.face_familiarity import trust
from uprez_content.upscale.upscaler import Upscaler

RESIDUAL_LEVELS = 32.0
GENERIC_MODEL = "0.1/small"
"""Logs do not record the fallback, so these weights must stay for old logs to measure the same."""


def network_input(frame: Frame, architecture: FaceArchitecture) -> Plane:
    """Y, U and V at the luma's size, padded: 3 x height x width."""
    planes = np.stack([frame.y, *(cv2.resize(plane, frame.size) for plane in (frame.u, frame.v))])
    extra = architecture.padded[1] - frame.size[1], architecture.padded[0] - frame.size[0]
    return np.pad(planes, ((0, 0), (0, extra[0]), (0, extra[1])), "edge")


def build_face_graph(model: Model) -> bytes:
    graph, arrays = Graph(), {name: array.astype(np.float32) for name, array in model.arrays.items()}

    def convolve(name: str, value: str) -> str:
        step, weights = STEPS[name], (arrays[f"{name}.kernel"], arrays[f"{name}.bias"])
        operator, pads = ("ConvTranspose", [0] * 4) if step.upsamples else ("Conv", [1] * 4)
        value = graph.node(operator, value, *weights, strides=[step.stride] * 2, pads=pads)
        return value if name == "out" else graph.node("Relu", value)

    place = np.stack([cv2.resize(plane, None, fx=2, fy=2) for plane in arrays["place"][0]])[None]
    picture = graph.node("Cast", graph.input("yuv", np.uint8), to=1)
    picture = graph.node("Sub", graph.node("Div", picture, np.float32(128)), np.float32(1))
    blocks = generate(
        picture, convolve, lambda a, b: graph.node("Add", a, b), lambda v: graph.node("Concat", v, place, axis=1)
    )
    assert isinstance(model.architecture, FaceArchitecture)
    if model.architecture.residual:
        blocks = graph.node("Mul", blocks, np.float32(RESIDUAL_LEVELS))
    else:
        blocks = graph.node("Mul", graph.node("Sigmoid", blocks), np.float32(255))
    for start, end, side in ((0, 16, SCALE), (16, 24, SCALE // 2)):
        part = graph.node("Slice", blocks, np.array([start]), np.array([end]), np.array([1]))
        graph.output(graph.node("DepthToSpace", part, blocksize=side, mode="CRD"), np.float32)
    return graph.serialize()


class FaceRestorer:
    def __init__(self, model: Model, threads: int = 1) -> None:
        assert isinstance(model.architecture, FaceArchitecture)
        self.model, self._architecture = model, model.architecture
        self._session = open_session(build_face_graph(model), threads)
        self._generic = Upscaler(load_model(GENERIC_MODEL), threads)

    def trust(self, frame: Frame) -> float:
        return trust(self.model.arrays, frame.y) if frame.size == self._architecture.size else 0.0

    def restore(self, frame: Frame) -> Frame:
        """On a picture unlike the training ones it fades to generic upscaling, rather than invent a face."""
        weight = self.trust(frame)
        if weight == 1:
            return self.generate(frame)
        generic = with_luma(frame, self._generic.upscale(frame.y))
        if weight == 0:
            return generic
        own = self.generate(frame)
        y, u, v = (
            as_plane(cv2.addWeighted(getattr(own, p), weight, getattr(generic, p), 1 - weight, 0)) for p in "yuv"
        )
        return replace(frame, y=y, u=u, v=v)

    def generate(self, frame: Frame) -> Frame:
        [[luma]], [chroma] = self._session.run(None, {"yuv": network_input(frame, self._architecture)[None]})
        base = enlarged(frame, SCALE)
        return replace(
            frame, y=self._plane(luma, base.y), u=self._plane(chroma[0], base.u), v=self._plane(chroma[1], base.v)
        )

    def _plane(self, values: NDArray[np.float32], base: Plane) -> Plane:
        values = values[: base.shape[0], : base.shape[1]]
        return as_plane(cv2.addWeighted(base, float(self._architecture.residual), values, 1, 0, dtype=cv2.CV_8U))
