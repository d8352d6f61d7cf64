"""RobustMPC (Yin et al., SIGCOMM 2015), maximising the linear QoE over the next five segments."""

import numpy as np

from uprez_player.receive.abr.base import AbrState, robust_bps
from uprez_player.receive.abr.lookahead import Plans


class RobustMpc:
    def choose(self, state: AbrState, now_s: float) -> int:
        if not state.downloads:
            return 0
        plans = Plans(state, robust_bps(state.downloads))
        rates_bps = np.array(state.rates_bps, float)
        quality = rates_bps[plans.rungs]
        changes = np.abs(np.diff(quality, axis=0, prepend=rates_bps[state.last_rung or 0]))
        # As in Pensieve's QoE, a second of stall costs as much as a segment of the top rung earns.
        return plans.best(plans.weights @ quality - changes.sum(0) - rates_bps[-1] * plans.stall_s)
