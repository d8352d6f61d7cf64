"""BBA-0 (Huang et al., SIGCOMM 2014): the buffer level alone maps to a rate."""

from dataclasses import dataclass

from uprez_content.system.validation import check_number
from uprez_player.receive.abr.base import AbrState


@dataclass(frozen=True)
class BufferBased:
    reservoir: float = 0.25
    """Up to this share of the buffer, the lowest rung."""
    full: float = 0.9
    """From this share on, the highest."""

    def __post_init__(self) -> None:
        check_number("reservoir", self.reservoir, 0, below=1)
        check_number("full", self.full, most=1, above=self.reservoir)

    def choose(self, state: AbrState, now_s: float) -> int:
        rates, last = state.rates_bps, state.last_rung or 0
        highest_s = state.capacity_s - state.segment_s  # the most that is ever buffered when a download starts
        fill = (state.buffer_s / highest_s - self.reservoir) / (self.full - self.reservoir)
        if fill <= 0:
            return 0
        if fill >= 1:
            return len(rates) - 1
        allowed_bps = rates[0] + fill * (rates[-1] - rates[0])
        # The rung sticks until the map passes a neighbour's rate.
        if last > 0 and allowed_bps <= rates[last - 1]:
            return min(rung for rung, rate in enumerate(rates) if rate >= allowed_bps)
        return max(last, max(rung for rung, rate in enumerate(rates) if rate <= allowed_bps))
