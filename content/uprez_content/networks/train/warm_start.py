"""Start a network from a trained one of another depth, width or scale, which saves most of its training."""

import torch
from torch import Tensor
from torch.nn import functional

from uprez_content.networks.file import Model
from uprez_content.networks.sr_architecture import Architecture
from uprez_content.networks.train.conversion import to_network
from uprez_content.networks.train.network import Network
from uprez_content.system.errors import InputError

NEW_LAYER_NOISE = 0.1
"""Of a fresh layer's. An added layer starts close to the identity, so the network's output hardly changes."""


@torch.no_grad()
def warm_started(architecture: Architecture, donor: Model) -> Network:
    """The donor's layers in order, with inner layers added or dropped at the end. Its last is kept if it still fits."""
    old = donor.sr_architecture
    if (old.kind, architecture.kind) != ("compact", "compact") or old.fold != architecture.fold:
        raise InputError(f"{donor.name} cannot start this network: both must be compact, with the same fold")
    if old.channels > architecture.channels:
        raise InputError(f"{donor.name} cannot start this network, which has fewer channels")
    network, trained = Network(architecture), to_network(donor)
    *trunk, last = zip(trained.kernels(), trained.biases, strict=True)
    for index in range(architecture.depth + 1):
        if index < len(trunk):
            _copy_into(network, index, *trunk[index])
        else:
            network.matrices[index].mul_(NEW_LAYER_NOISE)
    # What helps an enlarged picture harms one at x1, and training would silence the whole network to be rid of it.
    is_same_task = (architecture.scale == 1) == (old.scale == 1)
    if is_same_task and architecture.depth >= old.depth and architecture.last_kernel == old.last_kernel:
        kernel, bias = (_resampled(part, architecture.scale * architecture.fold) for part in last)
        _copy_into(network, architecture.depth + 1, kernel, bias)
    return network


def _copy_into(network: Network, index: int, kernel: Tensor, bias: Tensor) -> None:
    """Added channels keep their random start, and the donor's channels take nothing from them yet."""
    wide_kernel, wide_bias = network.kernels()[index].clone(), network.biases[index].clone()
    outputs, inputs = kernel.shape[:2]
    wide_kernel[:outputs] = 0
    wide_kernel[:outputs, :inputs], wide_bias[:outputs] = kernel, bias
    network.set_layer(index, wide_kernel, wide_bias)


def _resampled(weights: Tensor, side: int) -> Tensor:
    """The first axis lists a square block of output pixels, which becomes `side` x `side`."""
    old_side = round(len(weights) ** 0.5)
    blocks = weights.reshape(old_side, old_side, 1, -1).permute(2, 3, 0, 1)
    blocks = functional.interpolate(blocks, (side, side), mode="bilinear")
    return blocks.permute(2, 3, 0, 1).reshape(side * side, *weights.shape[1:])
