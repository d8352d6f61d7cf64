"""From footage to a model file."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import torch

from uprez_content.networks.file import Model, check_model_output
from uprez_content.networks.sr_architecture import Architecture
from uprez_content.networks.train.conversion import to_model, to_network
from uprez_content.networks.train.footage import make_pairs
from uprez_content.networks.train.network import Network
from uprez_content.networks.train.recipe import Recipe
from uprez_content.networks.train.trainer import train
from uprez_content.networks.train.warm_start import warm_started
from uprez_content.system.atomic import write_bytes
from uprez_content.system.progress import Progress, silent


def train_model(
    footage: Sequence[Path],
    output: Path,
    start: Architecture | Model,
    recipe: Recipe,
    clean: bool = False,
    threads: int | None = None,
    progress: Progress = silent,
    *,
    warm_start: Model | None = None,
    drawings: int = 0,
    as_titles: bool = False,
    screens: int = 0,
    cache: Path | None = None,
) -> Model:
    """Train from scratch or from a model. An interrupted run resumes from a checkpoint beside `output`."""
    check_model_output(output)
    if threads:
        torch.set_num_threads(threads)
    torch.manual_seed(0)
    if isinstance(start, Model):
        network = to_network(start)
    else:
        network = warm_started(start, warm_start) if warm_start else Network(start)
    pairs = make_pairs(
        footage,
        network.architecture.scale,
        clean,
        progress,
        drawings=drawings,
        as_titles=as_titles,
        screens=screens,
        cache=cache,
    )
    checkpoint = output.with_name(f"{output.name}.checkpoint")
    steps = train(network, pairs, recipe, checkpoint, progress)
    notes: dict[str, object] = {
        "footage": [path.name for path in footage],
        "drawings": drawings,
        "as_titles": as_titles,
        "screens": screens,
        "clean": clean,
    }
    notes |= asdict(recipe) | {"steps": steps}
    if earlier := start if isinstance(start, Model) else warm_start:
        notes["from"] = earlier.notes
    model = to_model(network, output.name, notes)
    write_bytes(output, model.to_bytes())
    checkpoint.unlink(missing_ok=True)
    return model
