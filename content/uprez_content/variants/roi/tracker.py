"""Boxes for the frames between two that the detector saw."""

import math
from collections.abc import Sequence

from uprez_content.variants.roi.detectors.base import Box, Detection

MOST_TRAVEL = 1.5
"""Between two detections, in lengths of the object."""


def boxes_between(before: Sequence[Detection], after: Sequence[Detection], share: float) -> list[Detection]:
    """`share` of the way. Each object moves to the nearest of its class, and one with no match stays where it is."""
    pairs = sorted(
        (_travel(first.box, second.box), at, to)
        for at, first in enumerate(before)
        for to, second in enumerate(after)
        if first.label == second.label
    )
    left, arrived, moving = dict(enumerate(before)), dict(enumerate(after)), []
    for travel, at, to in pairs:
        if travel <= MOST_TRAVEL and at in left and to in arrived:
            first, second = left.pop(at), arrived.pop(to)
            a, b, c, d = (start + share * (end - start) for start, end in zip(first.box, second.box, strict=True))
            moving.append(first._replace(score=max(first.score, second.score), box=(a, b, c, d)))
    return [*moving, *left.values(), *arrived.values()]


def _travel(first: Box, second: Box) -> float:
    """By its corners, so that a change of size counts too."""
    length = max(1.0, first[2] - first[0], first[3] - first[1])
    return max(math.dist(first[:2], second[:2]), math.dist(first[2:], second[2:])) / length
