"""The training loop. Its schedule follows the share of the budget spent, in steps or in seconds."""

from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional

from uprez_content.networks.train.detail_loss import lost_detail
from uprez_content.networks.train.footage import Pair
from uprez_content.networks.train.network import Network
from uprez_content.networks.train.patches import Patches, PatchSampler
from uprez_content.networks.train.perceptual import PerceptualLoss, mesh_strength
from uprez_content.networks.train.recipe import Recipe
from uprez_content.networks.train.schedule import Budget, has_bfloat16
from uprez_content.system.errors import UprezError
from uprez_content.system.progress import Progress, silent

BATCH = 12
QUANTIZED_SHARE = 0.12
ADAM_RATE = 0.2
LAST_LAYER_RATE = 0.1
"""At the full rate its steps add so much noise that training silences half of the channels that feed it."""
PERCEPTUAL_PATCHES = 4  # AlexNet costs more than the network itself, so it sees only part of each batch
MESH_WEIGHT = 0.25
ERROR_FLOOR = 4.0
"""Added to each patch's squared error before its root is taken, so that flat patches do not dominate."""


def train(
    network: Network, pairs: Sequence[Pair], recipe: Recipe, checkpoint: Path | None = None, progress: Progress = silent
) -> int:
    """Train in place, resuming from `checkpoint` if it exists. Returns the number of steps taken."""
    optimizers = _optimizers(network, recipe)
    budget = Budget(recipe.seconds, recipe.steps, checkpoint, network, optimizers)
    sampler = PatchSampler(pairs, network.architecture.margin, recipe.augment, seed=budget.steps)
    perceptual = PerceptualLoss() if recipe.perceptual else None
    for share in budget:
        progress("Training", share, 1)
        if share >= 1 - QUANTIZED_SHARE:
            _quantize(network, sampler)
        with torch.autocast("cpu", enabled=has_bfloat16()):
            loss = _loss(
                network,
                sampler.sample(BATCH, 2 if recipe.temporal else 1),
                recipe,
                perceptual if share >= recipe.perceptual_from else None,
            )
        if not loss.isfinite():
            raise UprezError("training diverged; try a lower --rate")
        loss.backward()
        budget.step(optimizers)
    _quantize(network, sampler)
    progress("Training", 1, 1)
    return budget.steps


def _optimizers(network: Network, recipe: Recipe) -> list[torch.optim.Optimizer]:
    (*matrices, last_matrix), (*biases, last_bias) = network.matrices, network.biases
    last_rate = recipe.rate * LAST_LAYER_RATE
    return [
        torch.optim.Muon(matrices, recipe.rate, weight_decay=recipe.weight_decay),
        torch.optim.Muon([last_matrix], last_rate, weight_decay=recipe.weight_decay),
        torch.optim.Adam([*biases, *network.slopes], recipe.rate * ADAM_RATE, betas=(0.9, 0.99)),
        torch.optim.Adam([last_bias], last_rate * ADAM_RATE, betas=(0.9, 0.99)),
    ]


def _quantize(network: Network, sampler: PatchSampler) -> None:
    if network.architecture.kind == "compact" and not network.quantized:
        network.calibrate(sampler.sample(128).low)


def _loss(network: Network, patches: Patches, recipe: Recipe, perceptual: PerceptualLoss | None) -> Tensor:
    picture = patches.base + network(patches.low)
    error = picture - patches.high
    loss = _root_mean_square(error)
    if recipe.temporal:
        loss = loss + recipe.temporal * _root_mean_square(error[0::2] - error[1::2])
    if recipe.detail:
        loss = loss + recipe.detail * _lost_detail(picture, patches.high, network.architecture.scale)
    if perceptual:
        # Left alone, a network fools LPIPS with a fine mesh, locked to its own grid and to AlexNet's stride.
        # A random offset unlocks the one, and a penalty removes the other.
        top, left = torch.randint(4, (2,)).tolist()
        some = (slice(None, None, BATCH // PERCEPTUAL_PATCHES), ..., slice(top, top - 5), slice(left, left - 5))
        distance = perceptual(picture[some], patches.high[some])
        period = network.architecture.scale * network.architecture.fold
        loss = loss + recipe.perceptual * (distance + MESH_WEIGHT * mesh_strength(picture - patches.base, period))
    return loss


def _lost_detail(picture: Tensor, target: Tensor, scale: int) -> Tensor:
    """At twice the input's size whatever the scale, and at a random offset, so that no grid is favoured."""
    top, left = torch.randint(8, (2,)).tolist()
    with torch.autocast("cpu", enabled=False):  # bfloat16 has too few digits for pixel levels
        shifted = (each[..., top : top - 8, left : left - 8] for each in (picture, target))
        return lost_detail(*(functional.avg_pool2d(each, max(1, scale // 2)) for each in shifted))


def _root_mean_square(error: Tensor) -> Tensor:
    mean_square: Tensor = torch.linalg.vector_norm(error.flatten(1), dim=1).square() / error[0].numel()
    return (mean_square + ERROR_FLOOR).sqrt().mean()
