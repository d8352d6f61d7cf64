"""The highest rung that the recent throughput carries."""

from dataclasses import dataclass

from uprez_content.system.validation import check_number
from uprez_player.receive.abr.base import AbrState, harmonic_mean_bps


@dataclass(frozen=True)
class Throughput:
    safety: float = 0.9
    """The share of the throughput that a rung may need."""
    upswitch_safety: float = 0.8

    def __post_init__(self) -> None:
        check_number("safety", self.safety, above=0)
        check_number("upswitch_safety", self.upswitch_safety, above=0)

    def choose(self, state: AbrState, now_s: float) -> int:
        if not state.downloads:
            return 0
        rate_bps = min(harmonic_mean_bps(state.downloads), state.downloads[-1].rate_bps)
        fitting = [
            rung
            for rung, needed_bps in enumerate(state.rates_bps)
            if needed_bps <= rate_bps * (self.upswitch_safety if rung > (state.last_rung or 0) else self.safety)
        ]
        return max(fitting, default=0)
