"""Selective backpropagation: the gradient of one object's class score. It runs the detector's own graph in torch."""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
import onnx
import torch
from torch import Tensor
from torch.nn import functional

from uprez_content.media.frame import Frame
from uprez_content.networks.train.schedule import has_bfloat16
from uprez_content.system.errors import InputError
from uprez_content.variants.roi.detectors.base import Detection, Floats, Network

Attributes = dict[str, Any]


def _padded(x: Tensor, at: Attributes, value: float) -> Tensor:
    top, left, bottom, right = at.get("pads", [0] * 4)
    return functional.pad(x, (left, right, top, bottom), value=value) if top or left or bottom or right else x


def _convolve(at: Attributes, x: Tensor, kernel: Tensor, bias: Tensor | None = None) -> Tensor:
    pads = at.get("pads", [0] * 4)
    x, padding = (x, pads[:2]) if pads[:2] == pads[2:] else (_padded(x, at, 0), [0, 0])
    return functional.conv2d(x, kernel, bias, at.get("strides", 1), padding, at.get("dilations", 1), at.get("group", 1))


def _slice(
    at: Attributes, x: Tensor, starts: Tensor, ends: Tensor, axes: Tensor, steps: Tensor | None = None
) -> Tensor:
    index = [slice(None)] * x.dim()
    for position, axis in enumerate(axes.tolist()):
        index[axis] = slice(int(starts[position]), int(ends[position]), 1 if steps is None else int(steps[position]))
    return x[tuple(index)]


_OPERATORS: dict[str, Any] = {
    "Add": lambda at, a, b: a + b,
    "Concat": lambda at, *parts: torch.cat(parts, at["axis"]),
    "Conv": _convolve,
    "LeakyRelu": lambda at, x: functional.leaky_relu(x, at.get("alpha", 0.01)),
    "MaxPool": lambda at, x: functional.max_pool2d(
        _padded(x, at, -torch.inf), at["kernel_shape"], at.get("strides", 1)
    ),
    "Mul": lambda at, a, b: a * b,
    "Relu": lambda at, x: x.relu(),
    "Reshape": lambda at, x, shape: x.reshape([side or x.shape[axis] for axis, side in enumerate(shape.tolist())]),
    "Resize": lambda at, x, roi, scales: functional.interpolate(x, scale_factor=scales[2:].tolist()),
    "Sigmoid": lambda at, x: x.sigmoid(),
    "Slice": _slice,
    "Transpose": lambda at, x: x.permute(at["perm"]),
}


class Gradients:
    def __init__(self, network: Network, quick: bool = False) -> None:
        """`quick` works in bfloat16 where the CPU has it."""
        self._network = network
        graph = onnx.load_from_string(network.model).graph
        if unknown := {node.op_type for node in graph.node} - set(_OPERATORS):
            raise InputError(f"{network.name} uses {', '.join(sorted(unknown))}, for which uprez has no gradient")
        self._constants = {item.name: torch.tensor(onnx.numpy_helper.to_array(item)) for item in graph.initializer}
        self._dtype = torch.bfloat16 if quick and has_bfloat16() else torch.float32
        for name in (name for node in graph.node if node.op_type == "Conv" for name in node.input[1:]):
            weights = self._constants[name].to(self._dtype)
            self._constants[name] = weights.to(memory_format=torch.channels_last) if weights.dim() == 4 else weights
        self._nodes = [
            (
                _OPERATORS[n.op_type],
                {a.name: onnx.helper.get_attribute_value(a) for a in n.attribute},
                list(n.input),
                n.output[0],
            )
            for n in graph.node
        ]
        self._input, self._output = graph.input[0].name, graph.output[0].name

    def forward(self, picture: Tensor) -> Tensor:
        picture = picture.to(self._dtype).contiguous(memory_format=torch.channels_last)
        values: dict[str, Tensor | None] = {"": None, self._input: picture, **self._constants}
        for operator, attributes, inputs, output in self._nodes:
            values[output] = operator(attributes, *(values[name] for name in inputs))
        result = values[self._output]
        assert result is not None
        return result

    def damage(self, source: Frame, degraded: Frame, detections: Sequence[Detection]) -> list[Floats]:
        """For each detection: each pixel's difference from the source, times the gradient of that object's score.

        The sign is kept: some coding errors help the score, and need no mending. The gradient is taken halfway between
        the two pictures, where the products add up most nearly to the score that was lost.
        """
        wanted, got = (torch.from_numpy(self._network.input_for(frame)) for frame in (source, degraded))
        halfway = ((wanted + got) / 2).requires_grad_()
        rows = self.forward(halfway)[0]
        width, height = self._network.footprint(source.size)
        method = cv2.INTER_AREA if source.size[0] < width else cv2.INTER_LINEAR  # either way, the sum is kept
        maps = []
        for detection in detections:
            score = rows[detection.candidate, 4] * rows[detection.candidate, 5 + detection.label]
            [gradient] = torch.autograd.grad(score, halfway, retain_graph=True)
            products = (gradient * (wanted - got))[0, :, :height, :width].sum(0).numpy()
            maps.append(
                np.asarray(
                    cv2.resize(products, source.size, interpolation=method) * (products.size / source.y.size),
                    np.float32,
                )
            )
        return maps
