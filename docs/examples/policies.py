"""From this folder: uprez simulate LIBRARY/NAME --trace 3g --abr policies:HalfFull --schedule policies:CheapestNext"""

from uprez import AbrState, Job, ScheduleState, Treatment


class HalfFull:
    """The top rung once the buffer is half full, and the lowest until then."""

    def choose(self, state: AbrState, now_s: float) -> int:
        return len(state.rates_bps) - 1 if state.buffer_s > state.capacity_s / 2 else 0


class CheapestNext:
    """The cheapest model, on the first batch that it can finish in time."""

    def choose(self, state: ScheduleState, now_s: float) -> Job | None:
        for batch in state.pending:
            for model in state.models:
                if model.scale == batch.scale and now_s + model.cost_s(batch, "detail") < batch.start_s:
                    return Job(batch, Treatment(model.name, "detail"), deadline_s=batch.start_s)
        return None
