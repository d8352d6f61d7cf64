"""Between a torch network and a stored model."""

from typing import Any

import torch

from uprez_content.networks.file import Model
from uprez_content.networks.train.network import LEVELS, Network


@torch.no_grad()
def to_model(network: Network, name: str, notes: dict[str, Any]) -> Model:
    """A stored model works in pixel levels throughout, which for ReLU and PReLU only rescales the biases."""
    tensors = {f"bias{index}": bias * LEVELS for index, bias in enumerate(network.biases)}
    if network.architecture.kind == "compact":
        for index, (whole, step) in enumerate(network.integer_kernels()):
            tensors |= {f"kernel{index}": whole.round().to(torch.int8), f"kernel_step{index}": step.flatten()}
        tensors |= {f"output_step{index}": limit[None] * LEVELS / 255 for index, limit in enumerate(network.ranges)}
    else:
        tensors |= {f"kernel{index}": kernel for index, kernel in enumerate(network.kernels())}
        tensors |= {f"slope{index}": slope for index, slope in enumerate(network.slopes)}
    return Model(
        name, network.architecture, {key: value.detach().numpy().copy() for key, value in tensors.items()}, notes
    )


@torch.no_grad()
def to_network(model: Model) -> Network:
    network = Network(model.sr_architecture)
    tensors = {key: torch.tensor(array).float() for key, array in model.arrays.items()}
    for index in range(len(model.sr_architecture.layers)):
        step = tensors.get(f"kernel_step{index}", torch.ones(1)).view(-1, 1, 1, 1)
        network.set_layer(index, tensors[f"kernel{index}"] * step, tensors[f"bias{index}"] / LEVELS)
    for index, slope in enumerate(network.slopes):
        slope.copy_(tensors[f"slope{index}"])
    return network
