"""The paper's second baseline: bicubic for every frame."""

from uprez_player.enhance.schedule.base import Job, ScheduleState


class Off:
    paper_mode = True

    def choose(self, state: ScheduleState, now_s: float) -> Job | None:
        return None
