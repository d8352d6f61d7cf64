"""A model's layers in one form for every export: plain convolutions, on values that run from 0 to 1.

An int8 layer's levels 0 to 255 become 0 to 1, so that clamping is its ReLU and an 8-bit texture holds it exactly.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uprez_content.networks.file import Model
from uprez_content.networks.quantised import quantised_layers

LEVELS = 255
ZERO = 128 / LEVELS
"""The last layer gives each residual plus this."""


@dataclass(frozen=True)
class Convolution:
    """activation(gain * (kernel applied to the input) + bias), with no padding."""

    kernel: NDArray[Any]
    """Outputs x inputs x rows x columns. An int8 model's are whole numbers."""
    gain: NDArray[np.float32]
    bias: NDArray[np.float32]
    slope: NDArray[np.float32] | None
    """PReLU's. Without it, the activation clamps to 0..1."""

    @property
    def size(self) -> int:
        return int(self.kernel.shape[-1])


def convolutions(model: Model) -> list[Convolution]:
    count = len(model.sr_architecture.layers)
    return [_convolution(model, index, ZERO if index == count - 1 else 0) for index in range(count)]


def _convolution(model: Model, index: int, offset: float) -> Convolution:
    arrays = model.arrays
    kernel, bias = arrays[f"kernel{index}"], arrays[f"bias{index}"]
    gain = np.ones_like(bias)
    if model.sr_architecture.kind == "compact":
        layer = quantised_layers(model)[index]
        gain, bias = layer.gain, layer.bias.astype(np.float32)
    return Convolution(kernel, gain, (gain * bias / LEVELS + offset).astype(np.float32), arrays.get(f"slope{index}"))
