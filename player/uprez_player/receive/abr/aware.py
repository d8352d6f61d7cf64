"""Enhancement-aware ABR: plan by the VMAF that this CPU will reach, not by bitrate.

Like NAS (Yeo et al., OSDI 2018) and BONES (Wang et al., 2024) it values a rung by its quality after enhancement.
A rung that enhancement lifts close to the next, or a scene that looks the same on all of them, is then a cheap place
to refill the buffer.
"""

import numpy as np

from uprez_player.receive.abr.base import AbrState, harmonic_mean_bps
from uprez_player.receive.abr.lookahead import Plans

SWITCH_WEIGHT = 0.7
STALL_WEIGHT = 100.0
"""VMAF points of one segment, for a second of stall."""
RESERVE_WEIGHT = 8.0
"""What a second of buffer is worth when the buffer is empty. It falls to nothing as the buffer fills."""
SAFETY = 0.75
"""This and `RESERVE_WEIGHT` were chosen on a training clip, and not on the traces that benchmark them."""


class EnhancementAware:
    def choose(self, state: AbrState, now_s: float) -> int:
        if not state.downloads:
            return 0
        plans = Plans(state, SAFETY * min(harmonic_mean_bps(state.downloads), state.downloads[-1].rate_bps))
        quality = plans.quality_less_switches(np.array(state.vmaf, float), SWITCH_WEIGHT)
        # The buffer is insurance against an outage, which no forecast sees coming. It is needed after every
        # download, for as long as there is more to fetch.
        wanted_s = np.minimum(
            state.capacity_s,
            state.capacity_s * (state.remaining_s / state.segment_s - np.arange(len(plans.buffers_s)) - 1),
        )
        exposure = (np.maximum(0, wanted_s[:, None] - plans.buffers_s) ** 2).sum(0) / (2 * state.capacity_s)
        return plans.best(quality - STALL_WEIGHT * plans.stall_s - RESERVE_WEIGHT * exposure)
