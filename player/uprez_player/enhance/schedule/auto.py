"""Enhance every batch, and spend what time is left where a better model gains most per millisecond.

It works in the order of play, a few seconds ahead. That lead absorbs hiccups, and it steers the spending: when it
shrinks, so does the budget. Only if the cheapest model cannot cover everything are batches left to bicubic.
"""

from collections.abc import Sequence

from uprez_content.upscale.regions import CHANGED, DETAIL
from uprez_player.decode.batch_info import BatchInfo
from uprez_player.enhance.schedule.base import Job, ModelOption, ScheduleState
from uprez_player.log.records import Treatment

LEAD_S = 2.5
TEXT_LEAD_S = 10.0
"""A screen's work comes in bursts, as when a page scrolls, and the calm before one is the time to do it."""
WINDOW_BATCHES = 12
COST_SAFETY = 1.25
LEAD_IN_COSTS = 2 * COST_SAFETY
FINISH_EARLY_S = 0.03
COVERING_LOAD = 0.95
BUDGET_WITH_NO_LEAD = 0.35
LEAST_GAIN_DB = 0.05
SCENE_OVERSPEND = 1.25
"""Within a scene, the model is kept until it costs this many times the budget."""

Ladders = dict[tuple[int, bool], list[ModelOption]]


class Auto:
    knows_text = True

    def choose(self, state: ScheduleState, now_s: float) -> Job | None:
        ladders = _ladders(state.models)
        feasible = [b for b in state.pending if _kind(b) in ladders and _fits(b, ladders[_kind(b)][0], now_s)]
        if not feasible:
            return None
        window = feasible[:WINDOW_BATCHES]
        span_s = sum(batch.duration_s for batch in window)
        least_s = sum(ladders[_kind(batch)][0].cost_s(batch, _rule(batch), in_turn=True) for batch in window)
        # Text stays in order even then, since every jump costs a whole frame.
        if least_s > COVERING_LOAD * span_s and not window[0].is_text:
            batch = max(feasible, key=lambda b: _gain(b) / ladders[_kind(b)][0].cost_s(b, _rule(b)))
            return _job(batch, ladders[_kind(batch)][0])
        batch = window[0]
        lead_s, ladder = batch.start_s - now_s, ladders[_kind(batch)]
        # Otherwise a batch that takes longer than the usual lead, as a text model's first may, is never begun.
        least_lead_s = LEAD_IN_COSTS * ladder[0].cost_s(batch, _rule(batch))
        if lead_s > max(least_lead_s, TEXT_LEAD_S if batch.is_text else LEAD_S):
            return None
        # When memory is what holds the lead back, the lead is as long as it can be.
        fill = 1.0 if state.free_bytes < 2 * batch.output_bytes else min(1.0, (lead_s + batch.duration_s) / LEAD_S)
        rate = state.load * (BUDGET_WITH_NO_LEAD + (1 - BUDGET_WITH_NO_LEAD) * fill)
        level = _with_hysteresis(
            _affordable_level(window, ladders, rate * span_s - least_s), window, ladder, rate, state.last_job
        )
        while level > 0 and not _fits(batch, ladder[level], now_s + lead_s / 2):
            level -= 1
        return _job(batch, ladder[level])


def _kind(batch: BatchInfo) -> tuple[int, bool]:
    return batch.scale, batch.is_text


def _rule(batch: BatchInfo) -> str:
    return CHANGED if batch.is_text else DETAIL


def _job(batch: BatchInfo, model: ModelOption) -> Job:
    return Job(batch, Treatment(model.name, _rule(batch)), batch.start_s)


def _gain(batch: BatchInfo) -> float:
    """A frame's gain is seen for as long as it lasts, and paid for once."""
    return batch.duration_s * max(batch.gain_db, LEAST_GAIN_DB)


def _fits(batch: BatchInfo, model: ModelOption, now_s: float) -> bool:
    return now_s + COST_SAFETY * model.cost_s(batch, _rule(batch)) + FINISH_EARLY_S <= batch.start_s


def _ladders(models: Sequence[ModelOption]) -> Ladders:
    """For each scale, and for text apart, the models that are better than every cheaper one."""
    ladders: Ladders = {}
    for model in models:
        ladder = ladders.setdefault((model.scale, model.for_text), [])
        if not ladder or model.quality > ladder[-1].quality:
            ladder.append(model)
    return ladders


def _affordable_level(window: Sequence[BatchInfo], ladders: Ladders, spare_s: float) -> int:
    """Buy upgrades for the whole window, best value first, and see how far the first batch gets."""
    upgrades = []
    for position, batch in enumerate(window):
        ladder, gain, computed = ladders[_kind(batch)], _gain(batch), batch.frames * batch.pixels * batch.work
        price = 0.0
        for level in range(1, len(ladder)):
            worse, better = ladder[level - 1], ladder[level]
            extra_s = computed * (better.network_s - worse.network_s)
            price = max(price, extra_s / (gain * (better.quality - worse.quality)))  # a step needs the one below
            upgrades.append((price, position, level, extra_s))
    reached = 0
    for _, position, level, extra_s in sorted(upgrades):
        spare_s -= extra_s
        if spare_s < 0:
            break
        if position == 0:
            reached = level
    return reached


def _with_hysteresis(
    level: int, window: Sequence[BatchInfo], ladder: list[ModelOption], rate: float, last: Job | None
) -> int:
    """A change of model is invisible at a cut. Anywhere else it needs a reason that will last."""
    batch, names = window[0], [model.name for model in ladder]
    if batch.cut or last is None or last.batch.pixels != batch.pixels or last.treatment.model not in names:
        return level
    current = names.index(last.treatment.model)
    if level == current:
        return level
    scene = window[: next((at for at, later in enumerate(window) if at and later.cut), None)]
    budget_s = rate * sum(member.duration_s for member in scene)

    def scene_cost_s(candidate: int) -> float:
        return sum(ladder[candidate].cost_s(member, _rule(member), in_turn=True) for member in scene)

    if level < current:
        return level if scene_cost_s(current) > SCENE_OVERSPEND * budget_s else current
    return max((up for up in range(current + 1, level + 1) if scene_cost_s(up) <= budget_s), default=current)
