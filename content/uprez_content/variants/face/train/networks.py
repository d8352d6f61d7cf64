"""The generator, its optimisers and the discriminator, in torch."""

from pathlib import Path
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from uprez_content.networks.face_architecture import ALIGN, PLACE_CHANNELS, SCALE, STEPS, FaceArchitecture, generate
from uprez_content.networks.file import Model
from uprez_content.upscale.face_restorer import RESIDUAL_LEVELS
from uprez_content.variants.face.recipe import FaceRecipe
from uprez_content.variants.face.train.footage import Batch

STARTER = Path(__file__).parent / "starter.uprez"
PAPER_DEVIATION = 0.02
LAST_LAYER_RATE = 0.2
"""Each of its channels is one pixel of a block, so its noise is a mesh."""


class Generator(nn.Module):
    def __init__(self, architecture: FaceArchitecture) -> None:
        super().__init__()
        self.architecture = architecture
        # Kernels are kept as matrices, the form that the Muon optimiser works on.
        self.matrices, self.biases, self.norms = nn.ParameterDict(), nn.ParameterDict(), nn.ModuleDict()
        for name, step in STEPS.items():
            fan_in = step.inputs * (1 if step.upsamples else step.kernel**2)
            deviation = (
                (2 / fan_in) ** 0.5 * (0.005 if name == "out" else 1) if architecture.residual else PAPER_DEVIATION
            )
            self.matrices[f"_{name}"] = torch.randn(step.outputs, step.inputs * step.kernel**2) * deviation
            self.biases[f"_{name}"] = torch.zeros(step.outputs)
            if not architecture.residual and name != "out":
                self.norms[f"_{name}"] = nn.BatchNorm2d(step.outputs)
        width, height = architecture.padded
        self.place = nn.Parameter(
            torch.zeros(1, PLACE_CHANNELS, height // ALIGN, width // ALIGN), architecture.residual
        )

    def _kernel(self, name: str) -> Tensor:
        step = STEPS[name]
        kernel: Tensor = self.matrices[f"_{name}"].view(step.outputs, step.inputs, step.kernel, step.kernel)
        return kernel

    def _convolve(self, name: str, value: Tensor) -> Tensor:
        step, kernel, bias = STEPS[name], self._kernel(name), self.biases[f"_{name}"]
        if step.upsamples:
            value = functional.conv_transpose2d(value, kernel.transpose(0, 1), bias, step.stride)
        else:
            value = functional.conv2d(value, kernel, bias, step.stride, padding=1)
        value = self.norms[f"_{name}"](value) if f"_{name}" in self.norms else value
        return value if name == "out" else value.relu()

    def forward(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """Luma and chroma, in levels."""

        def with_place(value: Tensor) -> Tensor:
            place, (rows, columns) = (
                functional.interpolate(self.place, scale_factor=2, mode="bilinear"),
                value.shape[2:],
            )
            parts = [place[..., y // 2 : y // 2 + rows, x // 2 : x // 2 + columns] for x, y in batch.corners]
            return torch.cat([value, torch.cat(parts).to(value.dtype)], 1).contiguous(memory_format=torch.channels_last)

        picture = (batch.low / 128 - 1).contiguous(memory_format=torch.channels_last)
        blocks = generate(picture, self._convolve, torch.add, with_place).float().contiguous()
        blocks = blocks * RESIDUAL_LEVELS if self.architecture.residual else blocks.sigmoid() * 255
        luma, chroma = (
            functional.pixel_shuffle(blocks[:, :16], SCALE),
            functional.pixel_shuffle(blocks[:, 16:], SCALE // 2),
        )
        return (luma + batch.base[0], chroma + batch.base[1]) if self.architecture.residual else (luma, chroma)

    @torch.no_grad()
    def load_layers(self, model: Model) -> None:
        for name, step in STEPS.items():
            kernel = torch.tensor(model.arrays[f"{name}.kernel"])
            self._kernel(name).copy_(kernel.transpose(0, 1) if step.upsamples else kernel)
            self.biases[f"_{name}"].copy_(torch.tensor(model.arrays[f"{name}.bias"]))

    @torch.no_grad()
    def arrays(self) -> dict[str, NDArray[Any]]:
        """With batch normalisation folded in."""
        tensors: dict[str, Tensor] = {"place": self.place}
        for name, step in STEPS.items():
            kernel, bias = self._kernel(name), self.biases[f"_{name}"]
            if f"_{name}" in self.norms:
                norm: Any = self.norms[f"_{name}"]
                gain = norm.weight / (norm.running_var + norm.eps).sqrt()
                kernel, bias = kernel * gain[:, None, None, None], (bias - norm.running_mean) * gain + norm.bias
            tensors |= {f"{name}.kernel": kernel.transpose(0, 1) if step.upsamples else kernel, f"{name}.bias": bias}
        return {name: tensor.detach().half().numpy().copy() for name, tensor in tensors.items()}


def starting_generator(architecture: FaceArchitecture) -> Generator:
    """The generic generator, with a blank map. Ando's starts from random weights."""
    generator = Generator(architecture)
    if architecture.residual:
        generator.load_layers(Model.load(STARTER))
    return generator


def make_optimizers(generator: Generator, recipe: FaceRecipe) -> list[torch.optim.Optimizer]:
    if recipe.paper:
        return [torch.optim.Adam(generator.parameters(), recipe.rate, betas=(0.5, 0.999))]
    *matrices, last_matrix = (generator.matrices[f"_{name}"] for name in STEPS)
    *biases, last_bias = (generator.biases[f"_{name}"] for name in STEPS)
    last_rate = recipe.rate * LAST_LAYER_RATE
    return [
        torch.optim.Muon(matrices, recipe.rate, weight_decay=0.01),
        torch.optim.Muon([last_matrix], last_rate, weight_decay=0.01),
        torch.optim.Adam(biases, recipe.rate / 5, betas=(0.9, 0.99)),
        torch.optim.Adam([last_bias], last_rate / 5, betas=(0.9, 0.99)),
        torch.optim.Adam([generator.place], recipe.rate * 2, betas=(0.9, 0.99)),
    ]


def make_discriminator() -> nn.Module:
    """DCGAN's: strided 4x4 convolutions with batch normalisation and leaky ReLU. It judges RGB, patch by patch."""
    layers: list[nn.Module] = [nn.Conv2d(3, 16, 4, 2, 1), nn.LeakyReLU(0.2)]
    for inputs, outputs in ((16, 32), (32, 64), (64, 64)):
        layers += [nn.Conv2d(inputs, outputs, 4, 2, 1), nn.BatchNorm2d(outputs), nn.LeakyReLU(0.2)]
    return nn.Sequential(*layers, nn.Conv2d(64, 1, 1))
