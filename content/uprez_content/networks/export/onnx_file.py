"""A model as a whole ONNX file, in ordinary float operators that any runtime has.

Input `luma` and output `upscaled`: float32, batch x 1 x rows x columns, from 0 to 1, of any size.
"""

import numpy as np
from numpy.typing import NDArray

from uprez_content.networks.export.convolutions import LEVELS, ZERO, Convolution, convolutions
from uprez_content.networks.export.glsl import CUBIC_A
from uprez_content.networks.file import Model
from uprez_content.system.onnx_graph import Graph

INPUT, OUTPUT = "luma", "upscaled"
_LOW, _HIGH = np.float32(0), np.float32(1)


def onnx_bytes(model: Model) -> bytes:
    architecture, graph = model.sr_architecture, Graph()
    scale, fold, margin = architecture.scale, architecture.fold, architecture.margin
    luma = graph.input(INPUT, np.float32, shape=["batch", 1, "rows", "columns"])
    scales = np.array([1, 1, scale, scale], np.float32)
    bicubic = graph.node("Resize", luma, "", scales, mode="cubic", cubic_coeff_a=CUBIC_A)
    far_margin = margin + fold - 1  # so that an odd side fills its last cell
    pads = np.array([0, 0, margin, margin, 0, 0, far_margin, far_margin], np.int64)
    features = graph.node("Pad", luma, pads, mode="edge")
    for index, layer in enumerate(convolutions(model)):
        features = _layer(graph, features, layer, 1 if index else fold)
    residual = graph.node("DepthToSpace", features, blocksize=scale * fold)
    residual = graph.node("Slice", residual, np.zeros(4, np.int64), graph.node("Shape", bicubic))
    total = graph.node("Add", bicubic, graph.node("Sub", residual, np.float32(ZERO)))
    upscaled = graph.node("Clip", total, _LOW, _HIGH, output=OUTPUT)
    graph.output(upscaled, np.float32, shape=["batch", 1, "upscaled_rows", "upscaled_columns"])
    return graph.serialize()


def _layer(graph: Graph, features: str, layer: Convolution, fold: int) -> str:
    kernel = _unfolded((layer.kernel * layer.gain[:, None, None, None]).astype(np.float32), fold)
    features = graph.node("Conv", features, kernel, layer.bias, kernel_shape=kernel.shape[2:], strides=[fold, fold])
    if layer.slope is not None:
        return graph.node("PRelu", features, layer.slope[:, None, None])
    levels = graph.node("Mul", graph.node("Clip", features, _LOW, _HIGH), np.float32(LEVELS))
    return graph.node("Div", graph.node("Round", levels), np.float32(LEVELS))


def _unfolded(kernel: NDArray[np.float32], fold: int) -> NDArray[np.float32]:
    """A kernel over cells of fold x fold pixels, as one over the pixels themselves, to be applied with that stride."""
    outputs, _, size, _ = kernel.shape
    cells = kernel.reshape(outputs, -1, fold, fold, size, size)
    return cells.transpose(0, 1, 4, 2, 5, 3).reshape(outputs, -1, size * fold, size * fold)
