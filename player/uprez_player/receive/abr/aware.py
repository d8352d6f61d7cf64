"""Enhancement-aware ABR: plan by the VMAF that this CPU will reach, and hold as much buffer as the link calls for.

Like NAS (Yeo et al., OSDI 2018) and BONES (Wang et al., 2024) it values a rung by its quality after enhancement.
A steady link is used in full. The more the throughput varies, the lower the forecast and the dearer a low buffer.

The constants were fitted on training clips, with traces that docs/reference/benchmarks.md does not report.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uprez_content.system.validation import check_number
from uprez_player.receive.abr.base import AbrState
from uprez_player.receive.abr.lookahead import Floats, Plans, one_switch_sequences

MEMORY = 0.25
"""The weight of a download in the forecast, against the one after it."""
TYPICAL_CHANGE = 0.06
"""When throughput changes by this share from one download to the next, half of the reserve's price is paid."""
MOST_CHANGE = 0.7
LONG_TITLE_S = 120.0
"""Until a change has been seen, a title this long assumes the typical one. A shorter one has less time to go wrong."""
DISCOUNT_PER_CHANGE = 1.5
"""A forecast is lowered by this many times the mean change, on a logarithmic scale."""
SLOWDOWN, SLOWDOWN_CHANCE = 1.25, 0.05
"""Even on a steady link, a download may take longer than forecast."""
RESERVE_SHARE = 0.85
"""Of the buffer's capacity. Below it, the risk of an outage has a price."""
STEADY_PRICE, VARYING_PRICE = 0.1, 8.0
"""VMAF points for a second more of buffer, were it short by its whole capacity."""
LEAST_RESERVE_S, CLIMB_HORIZON_S = 21.0, 15.0
"""A steady link can fail without warning. So on any link, a higher rung waits until it would leave this much buffer
after that long. Stepping down for the reserve would cost far more quality."""
END_RAMP = 4.0
"""That reserve is at most what is left to download, over this."""
LAST_DOWNLOAD_WEIGHT = 10.0
"""Spending the buffer at the end keeps a session on the link for longer, where an outage can still catch it."""
REST_S = 60.0
"""How far beyond the plan its last buffer is spread."""


@dataclass(frozen=True)
class EnhancementAware:
    switch_weight: float = 1.0
    stall_weight: float = 100.0
    """VMAF points of one segment, for a second of stall. The defaults of both are those of `qoe_vmaf`."""
    caution: float = 1.0
    """Multiplies the price of a low buffer."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_number(name, value, 0)

    def choose(self, state: AbrState, now_s: float) -> int:
        if not state.downloads:
            return 0
        link = _forecast(state)
        plans = Plans(state, link.soon_bps, one_switch_sequences)
        vmaf = np.array(state.vmaf, float)
        before = vmaf[0, state.last_rung or 0] if state.last_vmaf is None else state.last_vmaf
        quality = plans.along(vmaf)
        changes = np.abs(np.diff(quality, axis=0, prepend=before)).sum(0)
        slow_stall_s = np.maximum(0, SLOWDOWN * plans.downloads_s - plans.buffers_before_s).sum(0)
        return plans.best(
            plans.weights @ quality
            - self.switch_weight * changes
            - self.stall_weight * (plans.stall_s + SLOWDOWN_CHANCE * slow_stall_s)
            - self.caution * link.reserve_price * _reserve_deficit(state, plans)
            - np.where(self._may_take(state, link.soon_bps)[plans.rungs[0]], 0, np.inf)
            + self._value_of_rest(state, plans, link.later_bps, np.average(vmaf, 0, plans.weights))
        )

    def _may_take(self, state: AbrState, forecast_bps: float) -> NDArray[np.bool_]:
        """For each rung. Near the title's end there is less left to lose."""
        reserve_s = min(
            LEAST_RESERVE_S, RESERVE_SHARE * state.capacity_s - state.segment_s, state.remaining_s / END_RAMP
        )
        gained_s = CLIMB_HORIZON_S * np.maximum(0, forecast_bps / np.array(state.rates_bps) - 1)
        is_no_climb = np.arange(len(gained_s)) <= (state.last_rung or 0)
        return np.asarray(is_no_climb | (state.buffer_s + gained_s >= min(1, self.caution) * reserve_s))

    def _value_of_rest(self, state: AbrState, plans: Plans, forecast_bps: float, vmaf: Floats) -> Floats | float:
        """What the link and a plan's last buffer can buy after it. Without this, every plan would spend the buffer."""
        segment_s = plans.durations_s.mean()
        rest_s = min(REST_S, state.remaining_s - plans.durations_s.sum())
        if rest_s < segment_s / 2:
            return 0.0
        affordable_bps = forecast_bps * (rest_s + plans.buffers_s[-1] - segment_s) / rest_s
        quality = np.interp(affordable_bps, state.rates_bps, vmaf)
        stall_s = rest_s * np.maximum(0, state.rates_bps[0] - affordable_bps) / forecast_bps
        change = np.abs(quality - vmaf[plans.rungs[-1]])
        value: Floats = quality * rest_s / segment_s - self.switch_weight * change - self.stall_weight * stall_s
        return value


class _Forecast(NamedTuple):
    soon_bps: float
    later_bps: float
    reserve_price: float


def _forecast(state: AbrState) -> _Forecast:
    rates_bps = np.array([max(download.rate_bps, 1) for download in state.downloads])
    if len(rates_bps) > 1:
        change = min(MOST_CHANGE, np.abs(np.diff(np.log(rates_bps))).mean())
    else:
        change = TYPICAL_CHANGE * min(1.0, state.remaining_s / LONG_TITLE_S)
    share = math.exp(-DISCOUNT_PER_CHANGE * change)
    recent_bps = 1 / np.average(1 / rates_bps, weights=MEMORY ** np.arange(len(rates_bps))[::-1])
    mean_bps = np.average(rates_bps, weights=[max(download.duration_s, 1e-6) for download in state.downloads])
    price = STEADY_PRICE + VARYING_PRICE * change**2 / (change**2 + TYPICAL_CHANGE**2)
    return _Forecast(share * recent_bps, share * mean_bps, price)


def _reserve_deficit(state: AbrState, plans: Plans) -> Floats:
    """No forecast sees an outage coming, so the reserve is wanted after every download."""
    is_last = state.remaining_s < plans.durations_s.cumsum() + plans.durations_s.mean() / 2
    short_s = np.maximum(0, RESERVE_SHARE * state.capacity_s - plans.buffers_s)
    deficit: Floats = np.where(is_last, LAST_DOWNLOAD_WEIGHT, plans.weights) @ short_s**2 / (2 * state.capacity_s)
    return deficit
