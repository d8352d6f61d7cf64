"""BOLA (Spiteri et al., INFOCOM 2016), with their guard against oscillation (BOLA-O)."""

import math
from dataclasses import dataclass

from uprez_content.system.validation import check_number
from uprez_player.receive.abr.base import AbrState, harmonic_mean_bps


@dataclass(frozen=True)
class Bola:
    gamma_p: float = 5.0
    """The weight of not stalling against the utility of a rung, as in their experiments."""

    def __post_init__(self) -> None:
        check_number("gamma_p", self.gamma_p, above=0)

    def choose(self, state: AbrState, now_s: float) -> int:
        if not state.downloads:
            return 0
        rates, last = state.rates_bps, state.last_rung or 0
        utilities = [math.log(rate / rates[0]) for rate in rates]
        control = (state.capacity_s - state.segment_s) / (utilities[-1] + self.gamma_p)
        best = max(
            range(len(rates)), key=lambda m: (control * (utilities[m] + self.gamma_p) - state.buffer_s) / rates[m]
        )
        if best <= last:
            return best
        rate_bps = harmonic_mean_bps(state.downloads)
        sustainable = max((rung for rung, rate in enumerate(rates) if rate <= rate_bps), default=0)
        return min(best, max(last, sustainable))
