"""A model as an ONNX graph: uint8 in and out, channels last, the layout that the int8 kernels use themselves.

Input: 1 x rows x columns x channels of luma. Output: for each position, its block of residuals plus `ZERO`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uprez_content.networks.file import Model
from uprez_content.networks.quantised import quantised_layers
from uprez_content.system.onnx_graph import Graph

INPUT = "luma"
ZERO = 128
COMPACT_INPUT_CHANNELS = 4  # ONNX Runtime's fast int8 convolution wants a multiple of 4


def build_graph(model: Model) -> bytes:
    graph = Graph()
    features = graph.node("Transpose", graph.input(INPUT, np.uint8), perm=[0, 3, 1, 2])
    features = (_compact if model.sr_architecture.kind == "compact" else _fsrcnn)(graph, features, model)
    graph.output(graph.node("Transpose", features, perm=[0, 2, 3, 1]), np.uint8)
    return graph.serialize()


def _compact(graph: Graph, features: str, model: Model) -> str:
    """Saturation at a zero point of 0 is the ReLU, so each layer is one operator."""
    layers, one = quantised_layers(model), np.float32(1)
    for layer in layers:
        padding = COMPACT_INPUT_CHANNELS - layer.kernel.shape[1] if layer is layers[0] else 0
        kernel = np.pad(layer.kernel, ((0, 0), (0, padding), (0, 0), (0, 0)))
        features = graph.node(
            "QLinearConv",
            *(features, one, np.uint8(0)),
            *(kernel, layer.gain, np.zeros(len(kernel), np.int8)),
            *(one, np.uint8(ZERO if layer is layers[-1] else 0)),
            layer.bias,
        )
    return features


def _fsrcnn(graph: Graph, features: str, model: Model) -> str:
    """The same function as Conv and PRelu in turn, at under half the cost.

    ONNX Runtime's PRelu is slow and leaves its blocked layout, so it is written a*x + (1-a)*relu(x). Around the two
    wide layers, where a 1x1 convolution is next door, the linear part folds into one narrow convolution.
    """
    count = len(model.sr_architecture.layers)
    layers = [_blocked_layer(model, index) for index in range(count)]
    features = _wide_pair(graph, graph.node("Cast", features, to=1), layers[0], layers[1])
    for index in range(1, count - 2):
        if index > 1:
            features = graph.node("Conv", features, layers[index].kernel, layers[index].bias)
        slope = layers[index].slope.reshape(-1, 1, 1, 1)
        linear = graph.node("Conv", features, slope, group=len(slope))
        features = graph.node(
            "Add", linear, graph.node("Conv", graph.node("Relu", features), 1 - slope, group=len(slope))
        )
    features = _wide_pair(graph, features, layers[-2], layers[-1])
    return graph.node("QuantizeLinear", features, np.float32(1), np.uint8(ZERO))


class _FloatLayer(NamedTuple):
    kernel: NDArray[np.float32]
    bias: NDArray[np.float32]
    slope: NDArray[np.float32]


def _blocked_layer(model: Model, index: int) -> _FloatLayer:
    """With zero channels added up to a multiple of 16, which the blocked layout needs."""
    kernel, bias = model.arrays[f"kernel{index}"], model.arrays[f"bias{index}"]
    slope = model.arrays.get(f"slope{index}")
    outputs, inputs = (0, 0 if slope is None else -len(bias) % 16), (0, -kernel.shape[1] % 16 if index else 0)
    kernel = np.pad(kernel, (outputs, inputs, (0, 0), (0, 0)))
    return _FloatLayer(kernel, np.pad(bias, outputs), np.pad(bias * 0 if slope is None else slope, outputs))


def _wide_pair(graph: Graph, features: str, first: _FloatLayer, second: _FloatLayer) -> str:
    """second(PReLU(first(features))), where one of the two kernels is 1x1."""
    slope = first.slope[:, None, None]
    rectified = graph.node("Relu", graph.node("Conv", features, first.kernel, first.bias))
    through = second.kernel * slope
    folded = (through[:, :, None] * first.kernel[None]).sum(1)
    folded_bias = second.bias + (through * first.bias[:, None, None]).sum((1, 2, 3))
    linear = graph.node("Conv", features, folded, folded_bias)
    return graph.node("Add", linear, graph.node("Conv", rectified, second.kernel * (1 - slope)))
