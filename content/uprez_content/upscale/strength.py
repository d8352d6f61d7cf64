"""How strongly to apply a network. It has learnt the blur of the usual video, and overdoes a softer one."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from uprez_content.media.frame import Plane
from uprez_content.networks.run.engine import FULL_WEIGHT
from uprez_content.quality.pixel import decibels, mse
from uprez_content.title.hints import MAX_STRENGTH

STRENGTH_BY_PREDICTED_DB = {0.05: 40, 0.45: FULL_WEIGHT}
TEXT_X2_STRENGTH = 56
TEXT_STRENGTH_BY_MENDED_LEVELS = {2.2: 0, 3.0: 56}
"""These three are for video without hints. Where `text` would change little, the picture was good, and it does harm."""


class Fit(NamedTuple):
    """At a weight w on the residual, a frame's mean squared error is plain - 2 w shared + w^2 added."""

    plain: float
    shared: float
    added: float

    @classmethod
    def of(cls, source: Plane, plain: Plane, enhanced: Plane) -> "Fit":
        before, added = mse(source, plain), mse(plain, enhanced)
        return cls(before, (before + added - mse(source, enhanced)) / 2, added)

    def gain_db(self, strength: int) -> float:
        weight = strength / FULL_WEIGHT
        return decibels(max(0, self.plain - 2 * weight * self.shared + weight**2 * self.added)) - decibels(self.plain)


def best_strength(fits: Iterable[Fit]) -> int:
    """For the best mean PSNR, in which each frame counts by how small its error is."""
    _, shared, added = sum((np.array(fit) / max(fit.plain, 0.1) for fit in fits), np.zeros(3))
    return int(np.clip(round(FULL_WEIGHT * shared / added), 0, MAX_STRENGTH)) if added else FULL_WEIGHT


def harmless_strength(fits: Collection[Fit]) -> int:
    """The best one, or the greatest under it that makes none of the frames worse."""
    limits = (int(FULL_WEIGHT * 2 * fit.shared / fit.added) for fit in fits if fit.added)
    return max(0, min([best_strength(fits), *limits]))


def guessed_strength(predicted_gain_db: float) -> int:
    table = STRENGTH_BY_PREDICTED_DB
    return round(float(np.interp(predicted_gain_db, list(table), list(table.values()))))


def guessed_text_strength(scale: int, mended_levels: float) -> int:
    table = TEXT_STRENGTH_BY_MENDED_LEVELS
    return TEXT_X2_STRENGTH if scale == 2 else round(float(np.interp(mended_levels, list(table), list(table.values()))))
