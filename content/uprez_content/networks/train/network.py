"""The architectures in torch. They take luma in levels (0..255) and return the residual over bicubic, in levels."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from uprez_content.networks.sr_architecture import Architecture

LEVELS = 32.0
"""Pixel levels to one unit inside the network, which keeps activations near 1."""
WEIGHT_LIMIT = 63
"""7-bit weights: with 8, x86 CPUs without VNNI overflow their 16-bit sums and show another picture."""
RANGE_QUANTILE = 1 - 1e-5


def _round(values: Tensor) -> Tensor:
    return values + (values.round() - values).detach()


class Network(nn.Module):
    ranges: Tensor

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self.quantized = False
        layers = architecture.layers
        # Kernels are kept as matrices, the form that the Muon optimiser works on.
        self.matrices = nn.ParameterList(
            torch.randn(outputs, inputs * kernel**2) * (2 / (inputs * kernel**2)) ** 0.5
            for inputs, outputs, kernel in layers
        )
        self.biases = nn.ParameterList(torch.zeros(layer.outputs) for layer in layers)
        sloped = layers[:-1] if architecture.kind == "fsrcnn" else []
        self.slopes = nn.ParameterList(torch.full((layer.outputs,), 0.25) for layer in sloped)
        # A compact network's inner layers learn their difference from the identity, so that a deep one trains too.
        self._inner = range(1, len(layers) - 1) if architecture.kind == "compact" else range(0)
        self._identity = functional.pad(torch.eye(architecture.channels)[:, :, None, None], (1, 1, 1, 1))
        self.register_buffer("ranges", torch.zeros(len(layers) - 1))
        with torch.no_grad():
            self.matrices[-1].mul_(0.002)
            for index in self._inner:
                self.matrices[index].mul_(0.3)

    def kernels(self) -> list[Tensor]:
        kernels = [
            matrix.view(outputs, inputs, kernel, kernel)
            for matrix, (inputs, outputs, kernel) in zip(self.matrices, self.architecture.layers, strict=True)
        ]
        # Blind to brightness: 8-bit activations then spend their range on detail alone.
        kernels[0] = kernels[0] - kernels[0].mean((1, 2, 3), keepdim=True)
        for index in self._inner:
            kernels[index] = kernels[index] + self._identity
        return kernels

    @torch.no_grad()
    def set_layer(self, index: int, kernel: Tensor, bias: Tensor) -> None:
        self.matrices[index].copy_((kernel - self._identity if index in self._inner else kernel).flatten(1))
        self.biases[index].copy_(bias)

    def integer_kernels(self) -> list[tuple[Tensor, Tensor]]:
        """Each kernel in whole steps, and the size of a step for each output channel."""
        result = []
        for index, kernel in enumerate(self.kernels()):
            step = kernel.detach().abs().amax((1, 2, 3), keepdim=True).clamp_min(1e-6) / WEIGHT_LIMIT
            exact = kernel / step
            result.append((_round(exact) if index else exact + (_round_to_zero_sum(exact) - exact).detach(), step))
        return result

    def forward(self, luma: Tensor) -> Tensor:
        fold = self.architecture.fold
        # Centring changes nothing in exact arithmetic, and saves bfloat16 its few digits.
        features = functional.pixel_unshuffle((luma - luma.mean((2, 3), keepdim=True)) / LEVELS, fold)
        features = features.contiguous(memory_format=torch.channels_last)
        kernels = [whole * step for whole, step in self.integer_kernels()] if self.quantized else self.kernels()
        for index, kernel in enumerate(kernels[:-1]):
            features = self._activate(functional.conv2d(features, kernel, self.biases[index]), index)
        blocks = functional.conv2d(features, kernels[-1] * LEVELS, self.biases[-1] * LEVELS)
        return _pixel_shuffle(blocks, self.architecture.scale * fold).float()

    def _activate(self, features: Tensor, index: int) -> Tensor:
        if self.architecture.kind == "fsrcnn":
            return functional.prelu(features, self.slopes[index].to(features.dtype))
        return functional.hardtanh_(features, 0, float(self.ranges[index])) if self.quantized else features.relu_()

    @torch.no_grad()
    def calibrate(self, luma: Tensor) -> None:
        """Fix each layer's 8-bit range from sample input, and train with rounded weights from here on."""
        features = functional.pixel_unshuffle(luma / LEVELS, self.architecture.fold)
        for index, kernel in enumerate(self.kernels()[:-1]):
            features = functional.conv2d(features, kernel, self.biases[index]).relu_()
            flat = features.flatten()
            self.ranges[index] = flat.topk(max(1, round(len(flat) * (1 - RANGE_QUANTILE)))).values[-1].clamp_min(1e-3)
        self.quantized = True


def _pixel_shuffle(blocks: Tensor, side: int) -> Tensor:
    """Several times as fast as torch's own, since with channels last it moves whole rows of a block."""
    count, _, rows, columns = blocks.shape
    pixels: Tensor = blocks.permute(0, 2, 3, 1).unflatten(3, (side, side)).transpose(2, 3)
    return pixels.reshape(count, 1, rows * side, columns * side)


def _round_to_zero_sum(exact: Tensor) -> Tensor:
    """Round so that each filter still sums to zero: otherwise brightness would leak back in."""
    flat = exact.detach().flatten(1)
    floor = flat.floor()
    rank = (flat - floor).argsort(1, descending=True).argsort(1)
    return (floor + (rank < -floor.sum(1, keepdim=True))).view_as(exact)
