"""The scheduler that knows what each model would truly gain on each batch, and when every batch will come.

It has the same CPU, memory and deadlines as any other, so it shows how much a better prediction could bring.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from uprez.lab.oracle_search import Offer, Slot, best_offers
from uprez_content.system.errors import InputError
from uprez_content.upscale.regions import ALL, DETAIL
from uprez_player.decode.batch_info import BatchInfo
from uprez_player.enhance.schedule.base import Job, ModelOption, ScheduleState
from uprez_player.log.records import Treatment

SLACK_S = 2e-4
"""For each job, against the rounding of the virtual clock."""

TrueGains = Callable[[Sequence[Treatment]], Sequence[Mapping[BatchInfo, float]]]
"""For each treatment, the decibels that it adds to each batch of its model's scale."""


class Foresight(NamedTuple):
    slots: Mapping[BatchInfo, Slot]
    """In the order of play."""
    wall_s: Callable[[float], float]
    """When the playhead reaches a time."""
    gains_db: TrueGains


class Oracle:
    foresight: Foresight
    """The simulator sets it, once the downloads are known."""

    def __init__(self, paper: bool = False) -> None:
        """With `paper` it keeps to the rule of `corners`, and so differs from it only in which batches it takes."""
        if not isinstance(paper, bool):
            raise InputError(f"paper must be True or False, not {paper!r}")
        self.paper_mode = paper
        self._models: Sequence[ModelOption] = ()
        self._plan: dict[BatchInfo, ModelOption] = {}
        self._memory_bytes = 0

    def choose(self, state: ScheduleState, now_s: float) -> Job | None:
        self._memory_bytes = max(self._memory_bytes, state.free_bytes)
        if state.models != self._models:  # at the start, and when a title's own model arrives
            self._models, self._plan = state.models, self._make_plan(state, now_s)
        for batch in state.pending:
            deadline_s = batch.segment_start_s if self.paper_mode else batch.start_s
            if (model := self._plan.get(batch)) and (not self.paper_mode or deadline_s == state.next_segment_s):
                treatment = self._treatment(model)
                if now_s + model.cost_s(batch, treatment.regions) < deadline_s:
                    return Job(batch, treatment, deadline_s)
        return None

    def _treatment(self, model: ModelOption) -> Treatment:
        return Treatment(model.name, ALL if self.paper_mode or model.whole_frames else DETAIL)

    def _make_plan(self, state: ScheduleState, now_s: float) -> dict[BatchInfo, ModelOption]:
        slots, wall_s, gains_db = self.foresight
        from_s = wall_s(now_s) if now_s > next(iter(slots)).start_s else 0.0
        waiting = {*state.pending}
        coming = [batch for batch, slot in slots.items() if batch in waiting or slot.ready_s >= from_s]
        treatments = list(map(self._treatment, state.models))
        known = list(zip(state.models, treatments, gains_db(treatments), strict=True))
        offers = [
            {
                model: Offer(model.cost_s(batch, treatment.regions) + SLACK_S, gains[batch] * batch.duration_s)
                for model, treatment, gains in known
                if batch in gains
            }
            for batch in coming
        ]
        timed = [slots[batch]._replace(ready_s=max(from_s, slots[batch].ready_s)) for batch in coming]
        chosen = best_offers(timed, [list(each.values()) for each in offers], self._memory_bytes)
        return {batch: list(own)[at] for batch, own, at in zip(coming, offers, chosen, strict=True) if at is not None}
