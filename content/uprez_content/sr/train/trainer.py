"""The training loop. Its schedule follows the share of the budget spent, in steps or in seconds."""

from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional

from uprez_content.errors import UprezError
from uprez_content.progress import Progress, silent
from uprez_content.sr.train.footage import Pair
from uprez_content.sr.train.network import Network
from uprez_content.sr.train.patches import Patches, PatchSampler
from uprez_content.sr.train.perceptual import PerceptualLoss
from uprez_content.sr.train.recipe import Recipe
from uprez_content.sr.train.schedule import Budget, has_bfloat16

BATCH = 16
QUANTIZED_SHARE = 0.12
PERCEPTUAL_PATCHES = 4  # AlexNet costs more than the network itself, so it sees only part of each batch
MESH_WEIGHT, MESH_PERIODS = 0.25, 8
ERROR_FLOOR = 4.0
"""Added to each patch's squared error before its root is taken, so that flat patches do not dominate."""


def train(
    network: Network, pairs: Sequence[Pair], recipe: Recipe, checkpoint: Path | None = None, progress: Progress = silent
) -> int:
    """Train in place, resuming from `checkpoint` if it exists. Returns the number of steps taken."""
    optimizers = [
        torch.optim.Muon(list(network.matrices), recipe.rate, weight_decay=recipe.weight_decay),
        torch.optim.Adam([*network.biases, *network.slopes, *network.pointwise], recipe.rate / 5, betas=(0.9, 0.99)),
    ]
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


def _quantize(network: Network, sampler: PatchSampler) -> None:
    if network.architecture.kind == "compact" and not network.quantized:
        network.calibrate(sampler.sample(256).low)


def _loss(network: Network, patches: Patches, recipe: Recipe, perceptual: PerceptualLoss | None) -> Tensor:
    picture = patches.base + network(patches.low)
    error = picture - patches.high
    loss = _root_mean_square(error)
    if recipe.temporal:
        loss = loss + recipe.temporal * _root_mean_square(error[0::2] - error[1::2])
    if perceptual:
        # Left alone, a network fools LPIPS with a fine mesh, locked to its own grid and to AlexNet's stride.
        # A random offset unlocks the one, and a penalty removes the other.
        top, left = torch.randint(4, (2,)).tolist()
        some = (slice(None, None, BATCH // PERCEPTUAL_PATCHES), ..., slice(top, top - 5), slice(left, left - 5))
        distance = perceptual(picture[some], patches.high[some])
        period = network.architecture.scale * network.architecture.fold
        loss = loss + recipe.perceptual * (distance + MESH_WEIGHT * _mesh(picture - patches.base, period))
    return loss


def _mesh(residual: Tensor, period: int) -> Tensor:
    """How strongly the residual repeats with this period, over small neighbourhoods."""
    phases = functional.avg_pool2d(functional.pixel_unshuffle(residual, period), MESH_PERIODS)
    return (phases.var(1) + 1e-4).sqrt().mean()


def _root_mean_square(error: Tensor) -> Tensor:
    return (error.square().mean((1, 2, 3)) + ERROR_FLOOR).sqrt().mean()
