"""The highest rung that the recent throughput carries."""

from uprez_player.receive.abr.base import AbrState, harmonic_mean_bps

SAFETY = 0.9
UPSWITCH_SAFETY = 0.8


class Throughput:
    def choose(self, state: AbrState, now_s: float) -> int:
        if not state.downloads:
            return 0
        rate_bps = min(harmonic_mean_bps(state.downloads), state.downloads[-1].rate_bps)
        fitting = [
            rung
            for rung, needed_bps in enumerate(state.rates_bps)
            if needed_bps <= rate_bps * (UPSWITCH_SAFETY if rung > (state.last_rung or 0) else SAFETY)
        ]
        return max(fitting, default=0)
