"""A compact model's layers in whole numbers. The kernel, the ONNX graph and the shaders all start from these."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uprez_content.networks.file import Model

MAX_BIAS = 2**30


class QuantisedLayer(NamedTuple):
    """Its output is round(gain * (kernel applied to the input + bias)), held to 0..255, which is the ReLU.

    The last layer's is held to -128..127 instead.
    """

    kernel: NDArray[np.int8]
    bias: NDArray[np.int32]
    gain: NDArray[np.float32]


def quantised_layers(model: Model) -> list[QuantisedLayer]:
    arrays, layers = model.arrays, []
    for index in range(len(model.sr_architecture.layers)):
        input_step, output_step = (arrays.get(f"output_step{at}", np.float32(1)) for at in (index - 1, index))
        sum_step = (input_step * arrays[f"kernel_step{index}"]).astype(np.float32)
        bias = np.clip(np.round(arrays[f"bias{index}"] / sum_step), -MAX_BIAS, MAX_BIAS).astype(np.int32)
        kernel = np.ascontiguousarray(arrays[f"kernel{index}"], np.int8)
        layers.append(QuantisedLayer(kernel, bias, (sum_step / output_step).astype(np.float32)))
    return layers
