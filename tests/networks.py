"""Small models with seeded weights, of every shape that uprez knows."""

from dataclasses import replace

import numpy as np

from uprez_content.networks.file import Model
from uprez_content.networks.sr_architecture import Architecture
from uprez_content.title.manifest import MANIFEST_NAME, Manifest, TitleModel
from uprez_content.title.writer import TitleWriter

SHAPES = {
    "compact": Architecture("compact", 4, 6, 1),
    "folded": Architecture("compact", 2, 20, 0, fold=2),
    "same size": Architecture("compact", 1, 8, 1, fold=2),
    "prelu": Architecture("fsrcnn", 2, 6, 1, shrink=3),
}


def random_model(architecture):
    """Its residual is several levels strong, so that an export which misplaces a weight is far from the player."""
    random, arrays = np.random.default_rng(0), {}
    for index, (inputs, outputs, size) in enumerate(architecture.layers):
        kernel = random.integers(-30, 31, (outputs, inputs, size, size))
        if index == 0:
            kernel[:, 0, 0, 0] = np.clip(kernel[:, 0, 0, 0] - kernel.sum((1, 2, 3)), -63, 63)
        step = random.uniform(0.01, 0.03, outputs) / (size * inputs**0.5)
        arrays[f"kernel{index}"] = kernel if architecture.kind == "compact" else kernel * step[:, None, None, None]
        arrays[f"kernel_step{index}"], arrays[f"output_step{index}"] = step, random.uniform(0.4, 0.9, 1)
        arrays[f"bias{index}"], arrays[f"slope{index}"] = random.uniform(-2, 4, (2, outputs)) * [[1], [0.2]]
    shapes = architecture.array_shapes()
    return Model("random", architecture, {name: arrays[name].astype(dtype) for name, (dtype, _) in shapes.items()})


def attach(folder, stem, suffix, data):
    return TitleWriter(folder, (0, 0), 1).attach(stem, suffix, data)


def add_tuned_model(title, model, replaces, extra_gain_db=0.01):
    manifest = Manifest.from_bytes((title / MANIFEST_NAME).read_bytes())
    entry = TitleModel(replaces, extra_gain_db, attach(title, replaces, ".uprez", model.to_bytes()))
    (title / MANIFEST_NAME).write_bytes(replace(manifest, models=(*manifest.models, entry)).to_bytes())
