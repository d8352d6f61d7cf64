"""LPIPS as a loss, and a penalty on the fine mesh that a network would otherwise fool it with."""

import torch
from torch import Tensor
from torch.nn import functional

from uprez_content.quality.alexnet import SCALE, SHIFT, load_stages

MESH_PERIODS = 8


def mesh_strength(residual: Tensor, period: int) -> Tensor:
    """How strongly a one-channel residual repeats with this period, over small neighbourhoods."""
    blocks = functional.pixel_unshuffle(residual, period)
    phases = functional.avg_pool2d(blocks, min(MESH_PERIODS, *blocks.shape[2:]))
    return (phases.var(1) + 1e-4).sqrt().mean()


class PerceptualLoss:
    def __init__(self) -> None:
        self._stages = load_stages()
        self._tensors = [
            (torch.tensor(s.kernel).to(memory_format=torch.channels_last), torch.tensor(s.bias), torch.tensor(s.head))
            for s in self._stages
        ]
        self._shift, self._scale = (torch.tensor(values).view(1, 3, 1, 1) for values in (SHIFT, SCALE))

    def __call__(self, luma: Tensor, target: Tensor) -> Tensor:
        return self.of_rgb((luma - 16) / 219 * 2 - 1, (target - 16) / 219 * 2 - 1)

    def of_rgb(self, rgb: Tensor, target: Tensor) -> Tensor:
        """From -1 to 1."""
        with torch.no_grad():
            wanted = self._features(target)
        distances = [
            ((got - want).square() * head).sum(1).mean()
            for got, want, (_, _, head) in zip(self._features(rgb), wanted, self._tensors, strict=True)
        ]
        return torch.stack(distances).sum()

    def _features(self, rgb: Tensor) -> list[Tensor]:
        features = (rgb - self._shift) / self._scale
        result = []
        for stage, (kernel, bias, _) in zip(self._stages, self._tensors, strict=True):
            features = functional.max_pool2d(features, 3, 2) if stage.pooled else features
            features = functional.conv2d(features, kernel, bias, stage.stride, stage.padding).relu()
            exact = features.float()
            result.append(exact * (exact.square().sum(1, keepdim=True) + 1e-10).rsqrt())
        return result
