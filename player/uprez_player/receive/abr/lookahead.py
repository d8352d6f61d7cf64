"""Model-predictive search, shared by the policies that plan ahead: try many sequences of rungs at once."""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from uprez_player.receive.abr.base import LEAD_IN_S, AbrState

MAX_SEQUENCES = 4096

Floats = NDArray[np.float64]
Sequences = NDArray[np.intp]
"""[segment][sequence], in rising order of the first rung."""


@cache
def all_sequences(rungs: int, steps: int) -> Sequences:
    while rungs**steps > MAX_SEQUENCES and steps > 1:
        steps -= 1
    return np.array(list(product(range(rungs), repeat=steps))).T.copy()


@cache
def one_switch_sequences(rungs: int, steps: int) -> Sequences:
    """Those that change rung at most once, which are few even on a tall ladder."""
    choices = product(range(rungs), range(rungs), range(1, steps + 1))
    return np.array(sorted({(first,) * held + (then,) * (steps - held) for first, then, held in choices})).T.copy()


class Plans:
    """What each sequence of rungs would lead to, on a link that holds `rate_bps`. Arrays are [segment][sequence]."""

    def __init__(
        self, state: AbrState, rate_bps: float, sequences: Callable[[int, int], Sequences] = all_sequences
    ) -> None:
        self.rungs = sequences(len(state.rates_bps), len(state.sizes_bytes))
        self.durations_s = np.array(state.durations_s or [state.segment_s] * len(self.rungs))[: len(self.rungs)]
        self.weights = self.durations_s / self.durations_s.mean()
        """A segment's quality counts for as long as it is seen."""
        self.downloads_s = self.along(np.array(state.sizes_bytes, float) * 8 / max(rate_bps, 1))
        self.waits_s, self.buffers_s = np.empty((2, *self.rungs.shape))
        """The wait for room before each download, and the buffer after it."""
        self.stall_s: Floats = np.zeros(self.rungs.shape[1])
        """Of each whole sequence."""
        buffer_s = np.full(self.rungs.shape[1], state.buffer_s)
        for step, (download_s, duration_s) in enumerate(zip(self.downloads_s, self.durations_s, strict=True)):
            share = LEAD_IN_S / max(LEAD_IN_S, duration_s) if step and state.plays_early else state.lead_in_share
            self.waits_s[step] = np.maximum(0, buffer_s + duration_s - state.capacity_s)
            before_s = buffer_s - self.waits_s[step]
            needed_s = np.maximum(share * download_s, download_s - (1 - share) * duration_s)
            buffer_s = self.buffers_s[step] = np.maximum(before_s, needed_s) - download_s + duration_s
            self.stall_s += np.maximum(needed_s - before_s, 0)

    def along(self, table: Floats) -> Floats:
        """From [segment][rung] to [segment][sequence]."""
        picked: Floats = table[np.arange(len(self.rungs))[:, None], self.rungs]
        return picked

    def best(self, reward: Floats) -> int:
        """A tie goes to the higher rung. On the last segment, a switch up earns exactly what it costs."""
        return int(self.rungs[0, np.flatnonzero(reward >= reward.max() - 1e-6)[-1]])
