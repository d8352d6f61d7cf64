"""Named links, sized for the default ladder, so that no trace file is needed."""

import math
import random
from collections.abc import Callable

from uprez_server.link.trace import Period

LATENCY_S = 0.04


def _steps(*steps: tuple[float, float]) -> list[Period]:
    return [Period(duration_s, 1000 * kbps, LATENCY_S) for duration_s, kbps in steps]


def _cellular() -> list[Period]:
    """Ten minutes of a mean-reverting walk in log rate, with a fade now and then."""
    dice, level, periods = random.Random(3), 0.0, []
    for _ in range(600):
        level = 0.9 * level + (dice.random() - 0.5) * 0.9 - (1.5 if dice.random() < 0.015 else 0)
        periods.append(Period(1, round(320_000 * math.exp(level)), 0.1))
    return periods


NAMED_LINKS: dict[str, Callable[[], list[Period]]] = {
    "steady": lambda: _steps((60, 300)),
    "step": lambda: _steps((20, 700), (20, 120), (20, 300)),
    "outage": lambda: _steps((15, 400), (20, 0), (25, 400)),
    "3g": _cellular,
}
