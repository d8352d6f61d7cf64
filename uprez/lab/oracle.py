"""The scheduler that knows what each model would truly gain on each batch, and when every batch will come.

It has the same CPU, memory and deadlines as any other, so it shows how much a better prediction could bring.
"""

from collections.abc import Callable, Mapping, Sequence, Set
from typing import NamedTuple

from uprez.lab.oracle_search import Offer, Slot, best_offers
from uprez_content.system.errors import InputError
from uprez_content.upscale.regions import ALL, CHANGED, DETAIL
from uprez_player.decode.batch_info import BatchInfo
from uprez_player.enhance.schedule.base import Job, ModelOption, ScheduleState
from uprez_player.log.records import Treatment

SLACK_S = 2e-4
"""For each job, against the rounding of the virtual clock."""

TrueGains = Callable[[Sequence[tuple[ModelOption, str]]], Sequence[Mapping[BatchInfo, float]]]
"""For each model with its rule for regions, the decibels that it adds to each batch that it suits."""


class Foresight(NamedTuple):
    slots: Mapping[BatchInfo, Slot]
    """In the order of play."""
    wall_s: Callable[[float], float]
    """When the playhead reaches a time."""
    gains_db: TrueGains


class Oracle:
    knows_text = True
    foresight: Foresight
    """The simulator sets it, once the downloads are known."""

    def __init__(self, paper: bool = False) -> None:
        """With `paper` it keeps to the rule of `corners`, and so differs from it only in which batches it takes."""
        if not isinstance(paper, bool):
            raise InputError(f"paper must be True or False, not {paper!r}")
        self.paper_mode = paper
        self._names: Set[str] = set()
        self._plan: dict[BatchInfo, str] = {}
        self._memory_bytes = 0

    def choose(self, state: ScheduleState, now_s: float) -> Job | None:
        self._memory_bytes = max(self._memory_bytes, state.free_bytes)
        models = {model.name: model for model in state.models}
        if models.keys() != self._names:  # at the start, and when a title's own model arrives
            self._names, self._plan = models.keys(), self._make_plan(state, now_s)
        for batch in state.pending:
            deadline_s = batch.segment_start_s if self.paper_mode else batch.start_s
            if batch in self._plan and (not self.paper_mode or deadline_s == state.next_segment_s):
                model = models[self._plan[batch]]
                if now_s + model.cost_s(batch, self._rule(model)) < deadline_s:
                    return Job(batch, Treatment(model.name, self._rule(model)), deadline_s)
        return None

    def _rule(self, model: ModelOption) -> str:
        return ALL if self.paper_mode or model.whole_frames else CHANGED if model.for_text else DETAIL

    def _offer(self, model: ModelOption, batch: BatchInfo, gain_db: float) -> Offer:
        alone_s, in_turn_s = (model.cost_s(batch, self._rule(model), in_turn) for in_turn in (False, True))
        keeper = model.name if self._rule(model) == CHANGED else ""
        return Offer(alone_s + SLACK_S, gain_db * batch.duration_s, keeper, alone_s - in_turn_s)

    def _make_plan(self, state: ScheduleState, now_s: float) -> dict[BatchInfo, str]:
        slots, wall_s, gains_db = self.foresight
        from_s = wall_s(now_s) if now_s > next(iter(slots)).start_s else 0.0
        waiting = {*state.pending}
        coming = [batch for batch, slot in slots.items() if batch in waiting or slot.ready_s >= from_s]
        known = list(zip(state.models, gains_db([(model, self._rule(model)) for model in state.models]), strict=True))
        offers = [
            {model.name: self._offer(model, batch, gains[batch]) for model, gains in known if batch in gains}
            for batch in coming
        ]
        timed = [slots[batch]._replace(ready_s=max(from_s, slots[batch].ready_s)) for batch in coming]
        chosen = best_offers(timed, [list(each.values()) for each in offers], self._memory_bytes)
        return {batch: list(own)[at] for batch, own, at in zip(coming, offers, chosen, strict=True) if at is not None}
