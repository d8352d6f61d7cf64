"""Bjontegaard's delta rate, between the best that two families of encodes can do."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

Point = tuple[float, float]
"""A rate, and a quality of which more is better."""
Curve = Sequence[tuple[float, float]]
"""The log of a rate and a quality, both rising."""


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
    """The mean change in rate at equal quality, over the qualities that both hulls reach. Negative is a saving."""
    return bd_rate_of_curves(upper_hull(anchor), upper_hull(test))


def bd_rate_of_curves(anchor: Curve, test: Curve) -> float:
    curves = [np.array(curve) for curve in (anchor, test)]
    low, high = max(curve[0, 1] for curve in curves), min(curve[-1, 1] for curve in curves)
    if low >= high:
        return math.nan
    before, after = (np.interp(np.linspace(low, high, 200), curve[:, 1], curve[:, 0]) for curve in curves)
    return math.expm1(float(np.mean(after - before)))


def best_curve(points: Iterable[Point], least_bps: float = 1, most_bps: float = math.inf) -> Curve:
    """The part of the points' upper hull that lies between two rates."""
    log_rates, qualities = np.array(upper_hull(points)).T
    kept = np.unique(np.clip(log_rates, math.log(least_bps), math.log(most_bps)))
    return list(zip(kept.tolist(), np.interp(kept, log_rates, qualities).tolist(), strict=True))
