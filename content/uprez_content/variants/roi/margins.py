"""The scores that a robust stream aims for. Each stays clear of the threshold, on the side where the source has it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uprez_content.variants.roi.detectors.base import KEPT_IOU, Box, Detection, iou

BANDS = {
    -1.6: (-4.0, -1.6),
    -1.2: (-1.4, -1.0),
    -0.9: (-0.85, -0.5),
    -0.15: (-0.7, -0.35),
    -0.05: (0.7, 9.0),
}
"""By an object's score in the source, its least and its most in the stream: all in logits above the threshold."""
MOST_FOR_INVENTED = -1.6
SURE_SCORE = 0.999


class Goal(NamedTuple):
    label: int
    box: Box
    least: float
    most: float
    """In logits."""


def logit(score: float) -> float:
    score = min(score, SURE_SCORE)
    return math.log(score / (1 - score))


def goals_for(first: Sequence[Detection], second: Sequence[Detection], threshold: float) -> list[Goal]:
    """From what two scalers show of the source. An object that both show has the mean of its scores."""
    objects, others = list[Detection](), list(second)
    for each in first:
        same = (other for other in others if other.label == each.label and iou(other.box, each.box) >= KEPT_IOU)
        if match := next(same, None):
            others.remove(match)
        objects.append(each._replace(score=(each.score + match.score) / 2) if match else each)
    objects += others
    base, bands = logit(threshold), np.array(list(BANDS.values())).T
    return [
        Goal(each.label, each.box, *(base + float(np.interp(above, list(BANDS), band)) for band in bands))
        for each in objects
        if (above := logit(each.score) - base) > min(BANDS)
    ]
