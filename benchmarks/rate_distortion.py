"""Bjontegaard's delta rate, between the best that two families of encodes can do."""

import math
from collections.abc import Iterable

import numpy as np

Point = tuple[float, float]
"""A rate, and a quality of which more is better."""


def upper_hull(points: Iterable[Point]) -> list[Point]:
    """The points that no mix of others beats, as (log rate, quality)."""
    hull: list[Point] = []
    for x, y in sorted((math.log(rate), quality) for rate, quality in points):
        if hull and y <= hull[-1][1]:
            continue
        while len(hull) > 1 and (hull[-1][1] - hull[-2][1]) * (x - hull[-2][0]) <= (y - hull[-2][1]) * (
            hull[-1][0] - hull[-2][0]
        ):
            hull.pop()
        hull.append((x, y))
    return hull


def bd_rate(anchor: Iterable[Point], test: Iterable[Point]) -> float:
    """The mean change in rate at equal quality, over the qualities that both reach. Negative is a saving."""
    curves = [np.array(upper_hull(points)) for points in (anchor, test)]
    low, high = max(curve[0, 1] for curve in curves), min(curve[-1, 1] for curve in curves)
    if low >= high:
        return math.nan
    before, after = (np.interp(np.linspace(low, high, 200), curve[:, 1], curve[:, 0]) for curve in curves)
    return math.expm1(float(np.mean(after - before)))
