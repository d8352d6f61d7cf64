"""The one idea of these codecs.

An encoder has many choices that are nearly as good as its best. If it takes only a choice whose parity spells a
secret, the decoder can read the secret off the choice, and the secret need not be sent. The price is the gap between
the best choice and the best that spells it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]


def reveal(choices: NDArray[Any], bits: int | Integers) -> Integers:
    """The secret that each choice spells: its lowest bits."""
    return np.asarray(choices & ((1 << bits) - 1), np.int64)


def spelling(choices: NDArray[Any], secret: int | Integers, bits: int | Integers) -> NDArray[np.bool_]:
    """Which choices are allowed."""
    return np.asarray(reveal(choices, bits) == reveal(np.asarray(secret), bits))


def combined_parity(values: NDArray[Any], checks: Integers) -> Integers:
    """For rows of values that spell one secret together: bit j is the parity of those whose check has bit j set."""
    return np.asarray(np.bitwise_xor.reduce((values & 1) * checks, axis=1), np.int64)


def cheapest_flips(costs: NDArray[np.float32], checks: Integers, change: Integers, bits: int) -> NDArray[np.bool_]:
    """Which values of each row must flip parity so that its combined parity changes by `change`, at least cost.

    The Viterbi algorithm over the 2**bits combined parities, for all rows at once.
    """
    states, masked = np.arange(1 << bits), reveal(checks, bits).tolist()
    best = np.full((len(states), len(costs)), np.inf, np.float32)
    best[0] = 0
    taken = []
    for column, check in enumerate(masked):
        flipped = best[states ^ check] + costs[:, column]
        taken.append(flipped < best)
        best = np.minimum(best, flipped)
    flips, state, rows = np.zeros(costs.shape, bool), reveal(change, bits), np.arange(len(costs))
    for column in reversed(range(len(masked))):
        flips[:, column] = taken[column][state, rows]
        state = state ^ (flips[:, column] * masked[column])
    return flips
