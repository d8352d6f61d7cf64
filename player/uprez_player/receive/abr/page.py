"""The policy of both players: plan by each segment's true size and quality, and put a price on a low buffer.

Like NAS (Yeo et al., OSDI 2018) and BONES (Wang et al., 2024) it values a rung by its quality after enhancement.
`web/static/engine/policy.js` is the same policy for the browser, and `tests/player/receive/policy_vectors.json` holds
the two equal. The planner's constants were fitted on every other one of the benchmark's traces.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar

import numpy as np

from uprez_content.system.errors import InputError
from uprez_content.system.validation import check_number
from uprez_player.receive.abr.base import LEAD_IN_S, AbrState, Download
from uprez_player.receive.abr.lookahead import Floats, Plans, one_switch_sequences

MEMORY = 0.2
"""The weight of a download in the forecast, against the one after it."""
FIRST_CHANGE, MOST_CHANGE = 0.17, 0.7
"""From one download's rate to the next, on a logarithmic scale. The first is assumed, as one sample more."""
DISCOUNT_PER_CHANGE, LONG_DISCOUNT_PER_CHANGE = 0.4, 1.0
"""The second is for a lesson's segment, which binds the player to its forecast for up to a minute."""
SWITCH_COST, LAST_SWITCH_COST = 1.5, 0.9
"""For a point of change. The second is for a plan that reaches the title's end, where no switch back can follow."""
STEADY_PRICE, VARYING_PRICE, HALF_PRICE_CHANGE = 27.0, 195.0, 0.04
"""Of a buffer's capacity of time at a risk of 1."""
RESERVE_SHARE = 0.85
"""Of the capacity. Below it, the risk that an outage empties the buffer rises."""
LEAST_RISK, LINEAR_SHARE = 0.2, 0.45
LINK_TIME_SHARE = 0.3
"""So much of the risk goes by time on the link, which makes it pay to finish early, and the rest by time played."""
REST_S, REST_WEIGHT = 40.0, 5.0
"""How long a plan's last buffer counts for. Without this, every plan would spend the buffer."""
ROUNDING_S = 0.1
START_LINK_SHARE, QUICK_START_S, LONG_START_S = 0.8, 1.4, 2.0

UNSEEN_VMAF, SAVER_UNSEEN_VMAF = 3.0, 6.0
"""About six points make a difference that viewers just notice."""
SAVER_RATE_RATIO = 2.0

LEAST_PICTURE_BUFFER_S = 2.0
PICTURE_GOES_BELOW, PICTURE_RETURNS_ABOVE = 0.85, 1.25
"""Times the lowest rung's rate."""
LEAST_AUDIO_SHARE = 0.7
RETURN_BUFFER_S, LEAST_SPELL_S = 8.0, 10.0


@dataclass(frozen=True)
class Page:
    save_data: bool = False
    switch_weight: float = 1.0
    stall_weight: float = 100.0
    """VMAF points of one segment, for a second of stall, as in `qoe_vmaf`."""
    caution: float = 1.0
    """Multiplies the price of a low buffer."""
    reconsiders_start: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name in ("switch_weight", "stall_weight", "caution"):
            check_number(name, getattr(self, name), 0)
        if not isinstance(self.save_data, bool):
            raise InputError(f"save_data must be True or False, not {self.save_data!r}")

    def choose(self, state: AbrState, now_s: float) -> int:
        if not state.downloads:
            return 0
        count = self.ceiling(state) + 1
        link_bps, change = _forecast(state.downloads, state.segment_s)
        if state.last_rung is None or state.buffer_s <= 0:
            return max((rung for rung in range(count) if _starts_quickly(state, rung, link_bps)), default=0)
        plans = Plans(replace(state, rates_bps=state.rates_bps[:count]), link_bps, one_switch_sequences)
        quality = plans.along(np.array(state.vmaf, float))
        before = state.vmaf[0][state.last_rung] if state.last_vmaf is None else state.last_vmaf
        price = STEADY_PRICE + VARYING_PRICE * change**2 / (change**2 + HALF_PRICE_CHANGE**2)
        rest_s = min(REST_S, max(0, state.remaining_s - plans.durations_s.sum()))
        switch_cost = SWITCH_COST if rest_s > ROUNDING_S else LAST_SWITCH_COST
        return plans.best(
            plans.weights @ quality
            - self.switch_weight * switch_cost * np.abs(np.diff(quality, axis=0, prepend=before)).sum(0)
            - self.stall_weight * plans.stall_s
            - self.caution * price / state.capacity_s * _time_at_risk_s(state, plans, rest_s)
        )

    def ceiling(self, state: AbrState) -> int:
        """The lowest rung that looks like the best one. VMAF's shortfall from 100 shrinks as the picture does."""
        rates, sides, shown = state.rates_bps, state.sides, state.shown_side
        rungs = [at for at, rate in enumerate(rates) if not self.save_data or rate <= SAVER_RATE_RATIO * rates[0]]
        if not shown and not self.save_data:
            return rungs[-1]
        if shown and not state.has_hints:  # then more pixels than are shown are taken to add nothing
            enough = min((side for side in sides if side >= shown), default=math.inf)
            rungs = rungs[: 1 + max((at for at in rungs if sides[at] <= enough), default=0)]
        share = min(1.0, shown / (state.source_side or max(sides))) if shown else 1.0
        vmaf = share * np.average(state.vmaf, 0, state.durations_s or None)[rungs]
        return int(np.argmax(vmaf >= vmaf.max() - (SAVER_UNSEEN_VMAF if self.save_data else UNSEEN_VMAF)))


def _forecast(downloads: Sequence[Download], segment_s: float) -> tuple[float, float]:
    """The link's rate, and its mean change."""
    rates_bps = [max(download.rate_bps, 1) for download in downloads]
    changes = sum(abs(math.log(later / earlier)) for earlier, later in pairwise(rates_bps))
    change = min(MOST_CHANGE, (FIRST_CHANGE + changes) / len(rates_bps))
    weights = MEMORY ** np.arange(len(rates_bps))[::-1]
    discount = LONG_DISCOUNT_PER_CHANGE if segment_s > LEAD_IN_S else DISCOUNT_PER_CHANGE
    return math.exp(-discount * change) / np.average(1 / np.array(rates_bps), weights=weights), change


def _starts_quickly(state: AbrState, rung: int, link_bps: float) -> bool:
    wait_s = 8 * state.sizes_bytes[0][rung] * state.lead_in_share / link_bps
    most_s = LONG_START_S if state.segment_s > LEAD_IN_S else QUICK_START_S
    return state.rates_bps[rung] <= START_LINK_SHARE * link_bps and wait_s <= most_s


def _time_at_risk_s(state: AbrState, plans: Plans, rest_s: float) -> Floats:
    """No forecast sees an outage coming, so a low buffer costs something after every download."""
    short = np.maximum(0, 1 - plans.buffers_s / (RESERVE_SHARE * state.capacity_s))
    risk = LEAST_RISK + short * (LINEAR_SHARE + (1 - LINEAR_SHARE) * short)
    times_s = LINK_TIME_SHARE * (plans.waits_s + plans.downloads_s) + (1 - LINK_TIME_SHARE) * plans.durations_s[:, None]
    total_s: Floats = (times_s * risk).sum(0) + REST_WEIGHT * rest_s * risk[-1]
    return total_s


def wants_picture(
    *, has_picture: bool, link_bps: float, lowest_bps: float, audio_bps: float, buffer_s: float, since_s: float
) -> bool:
    """Or audio alone. `buffer_s` is that of the track that has least, and `since_s` the age of the last change.

    A link that cannot carry the audio either is an outage, in which nothing is gained by giving up the picture.
    """
    if not has_picture:
        is_settled = since_s >= LEAST_SPELL_S and buffer_s >= RETURN_BUFFER_S
        return is_settled and link_bps >= PICTURE_RETURNS_ABOVE * lowest_bps
    carries_only_audio = audio_bps > 0 and LEAST_AUDIO_SHARE * audio_bps <= link_bps < PICTURE_GOES_BELOW * lowest_bps
    return not (carries_only_audio and buffer_s < LEAST_PICTURE_BUFFER_S)
