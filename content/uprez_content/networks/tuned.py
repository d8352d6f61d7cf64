"""Where a title's tuned model ranks among the built-in ones."""

from uprez_content.networks.catalog import FAMILY, RETIRED, load_model
from uprez_content.networks.file import Model

TYPICAL_GAIN_DB = 0.6
"""What a gain of 1 in `FAMILY` stands for."""


def tuned_gain(model: Model, extra_gain_db: float) -> float:
    """As in `FAMILY`. It was tuned from the model of its shape, which may be an earlier release's."""
    gains = (FAMILY | RETIRED).items()
    base = next((gain for name, gain in gains if load_model(name).architecture == model.architecture), 1.0)
    return base + extra_gain_db / TYPICAL_GAIN_DB
