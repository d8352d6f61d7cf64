"""Model-predictive search, shared by the policies that plan ahead: try every sequence of rungs at once."""

from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from uprez_player.receive.abr.base import AbrState

MAX_SEQUENCES = 4096

Floats = NDArray[np.float64]


@cache
def _sequences(rungs: int, steps: int) -> NDArray[np.intp]:
    while rungs**steps > MAX_SEQUENCES and steps > 1:
        steps -= 1
    return np.array(list(product(range(rungs), repeat=steps))).T.copy()


class Plans:
    """What each sequence of rungs would lead to, on a link that holds `rate_bps`."""

    def __init__(self, state: AbrState, rate_bps: float) -> None:
        self._last_rung = state.last_rung or 0
        self.rungs = _sequences(len(state.rates_bps), len(state.sizes_bytes))
        self.stall_s: Floats = np.zeros(self.rungs.shape[1])
        self.buffers_s: list[Floats] = []
        """After each download."""
        buffer_s = np.full(self.rungs.shape[1], state.buffer_s)
        for download_s in self.along(np.array(state.sizes_bytes, float) * 8 / max(rate_bps, 1)):
            left_s = np.minimum(buffer_s, state.capacity_s - state.segment_s) - download_s
            self.stall_s -= np.minimum(left_s, 0)
            buffer_s = np.maximum(left_s, 0) + state.segment_s
            self.buffers_s.append(buffer_s)

    def along(self, table: Floats) -> Floats:
        """From [segment][rung] to [segment][sequence]."""
        picked: Floats = table[np.arange(len(self.rungs))[:, None], self.rungs]
        return picked

    def quality_less_switches(self, quality: Floats, switch_weight: float) -> Floats:
        """A switch costs the difference between the two rungs on the segment where it happens."""
        before = np.vstack([np.full((1, self.rungs.shape[1]), self._last_rung), self.rungs[:-1]])
        chosen = self.along(quality)
        change = np.abs(chosen - quality[np.arange(len(self.rungs))[:, None], before])
        total: Floats = (chosen - switch_weight * change).sum(0)
        return total

    def best(self, reward: Floats) -> int:
        """A tie goes to the higher rung. On the last segment, a switch up earns exactly what it costs."""
        return int(self.rungs[0, len(reward) - 1 - reward[::-1].argmax()])
