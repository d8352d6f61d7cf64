"""Choose AC levels by rate and distortion, and know what it would cost to flip the parity of each."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uprez_content.variants.hiding.bits import bit_length
from uprez_content.variants.hiding.parity import Integers

MAX_LEVEL = 1023
MAX_RUN, SIZES = 15, 12
ROUNDS = 4
COUNT_BITS = 0.4
"""About what one more coefficient adds to the code for a block's count."""

Floats = NDArray[np.float32]


class Flips(NamedTuple):
    cost: Floats
    """Squared error plus the price of the bits."""
    level: Integers


class Quantiser:
    """For rows of AC coefficients. `price` is the squared error that one bit is worth."""

    def __init__(self, coefficients: Floats, steps: Integers, price: float) -> None:
        self._exact = np.asarray(np.abs(coefficients) / steps.astype(np.float32), np.float32)
        self._signs = np.where(coefficients < 0, -1, 1)
        self._weights, self._price = steps.astype(np.float32) ** 2, np.float32(price)
        self.levels: Integers = np.minimum(self._exact + 0.5, MAX_LEVEL).astype(np.int64)
        """Magnitudes."""
        for round_number in range(ROUNDS):
            self._learn_rates()
            self._lower(round_number % 2)

    @property
    def signed(self) -> Integers:
        return np.asarray(self.levels * self._signs, np.int64)

    def _learn_rates(self) -> None:
        rows, columns = np.nonzero(self.levels)
        symbols = np.minimum(runs_before(rows, columns), MAX_RUN) * SIZES + bit_length(self.levels[rows, columns])
        counts = np.bincount(symbols, minlength=(MAX_RUN + 1) * SIZES).reshape(-1, SIZES) + 0.3
        self._bits = (np.arange(SIZES) - np.log2(counts / counts.sum()) + COUNT_BITS).astype(np.float32)

    def _rate(self, run: Integers, level: Integers) -> Floats:
        return np.asarray(self._bits[np.minimum(run, MAX_RUN), bit_length(level)] * (level > 0), np.float32)

    def _lower(self, phase: int) -> None:
        """Every other coefficient at a time, since dropping one changes its neighbour's run."""
        rows, columns = np.nonzero(self.levels)
        level, run = self.levels[rows, columns], runs_before(rows, columns)
        follows = np.append(rows[1:] == rows[:-1], False)[: len(rows)]
        after = np.roll(run, -1), np.roll(level, -1) * follows
        cost = self._change(self._exact[rows, columns], self._weights[columns], level, level - 1, run, *after)
        chosen = (cost < 0) & (np.arange(len(rows)) % 2 == phase)
        self.levels[rows[chosen], columns[chosen]] -= 1

    def _change(
        self,
        exact: Floats,
        weight: Floats,
        old: Integers,
        new: Integers,
        run: Integers,
        next_run: Integers,
        next_level: Integers,
    ) -> Floats:
        """`run` zeros stand before the coefficient, and `next_run` between it and the next that is not zero."""
        rates = [
            self._rate(run, x) + self._rate(np.where(x > 0, next_run, run + 1 + next_run), next_level)
            for x in (old, new)
        ]
        return np.asarray(
            weight * ((exact - new) ** 2 - (exact - old) ** 2) + self._price * (rates[1] - rates[0]), np.float32
        )

    def flips(self, rows: Integers, width: int) -> Flips:
        """For the first `width` coefficients of these rows. A block's last coefficient stays its last."""
        levels, places = self.levels[rows], np.arange(self.levels.shape[1])
        before = np.maximum.accumulate(np.where(levels > 0, places, -1), 1)
        after = np.minimum.accumulate(np.where(levels > 0, places, len(places))[:, ::-1], 1)[:, ::-1][:, 1 : width + 1]
        run = places[:width] - np.pad(before[:, : width - 1], ((0, 0), (1, 0)), constant_values=-1) - 1
        next_level = np.take_along_axis(np.pad(levels, ((0, 0), (0, 1))), after, 1)
        old, context = levels[:, :width], (run, after - places[:width] - 1, next_level)
        up, down = (
            self._change(self._exact[rows, :width], self._weights[:width], old, np.maximum(new, 0), *context)
            for new in (old + 1, old - 1)
        )
        last = before[:, -1:]
        up[(places[:width] > last) | (old == MAX_LEVEL)] = np.inf
        down[(old == 0) | ((places[:width] == last) & (old == 1))] = np.inf
        return Flips(np.minimum(up, down), np.where(up < down, old + 1, old - 1))


def runs_before(rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Integers:
    """For coefficients that are not zero, in order: the zeros since the one before in the same block."""
    same = np.append(False, rows[1:] == rows[:-1])[: len(rows)]
    return np.asarray(columns - np.where(same, np.roll(columns, 1), -1) - 1, np.int64)
