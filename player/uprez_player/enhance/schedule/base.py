"""What a scheduler sees and answers. All times are on the video's own timeline, and `now_s` is the playhead."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from uprez_content.upscale.regions import ALL, CHANGED
from uprez_player.decode.batch_info import BatchInfo
from uprez_player.log.records import Treatment

SAME_TIME_S = 0.002


class ModelOption(NamedTuple):
    name: str
    scale: int
    quality: float
    """Its gain as a multiple of the reference model's."""
    network_s: float
    """For each input pixel that it computes, on this CPU as it is now."""
    overhead_s: float
    """For each input pixel of a frame, computed or not."""
    whole_frames: bool = False
    """It cannot work by regions."""
    for_text: bool = False
    kept_until_s: float = math.nan
    """The end of the last batch that it enhanced, whose last picture it keeps."""

    def suits(self, batch: BatchInfo) -> bool:
        return (self.scale, self.for_text) == (batch.scale, batch.is_text)

    def cost_s(self, batch: BatchInfo, regions: str, in_turn: bool = False) -> float:
        """With `in_turn`, as if it had enhanced the batch before. Otherwise `changed` may begin with a whole frame."""
        work = 1.0 if regions == ALL or self.whole_frames else batch.work
        if regions == CHANGED and not (in_turn or abs(batch.start_s - self.kept_until_s) < SAME_TIME_S):
            work = min(1.0, work + 1 / batch.frames)
        return batch.frames * batch.pixels * (self.overhead_s + self.network_s * work)


class Job(NamedTuple):
    batch: BatchInfo
    treatment: Treatment
    deadline_s: float
    """The work is thrown away if the playhead gets here first."""


class ScheduleState(NamedTuple):
    pending: Sequence[BatchInfo]
    """Decoded, not enhanced and not yet shown, in the order of play."""
    models: Sequence[ModelOption]
    """Cheapest first."""
    free_bytes: int
    """What is left of the memory budget. A job whose output does not fit is not run."""
    load: float
    """The share of its time that the worker should spend on more than the least."""
    last_job: Job | None
    next_segment_s: float | None
    """When the segment after the one that is playing starts, if all of it has been decoded."""


class Scheduler(Protocol):
    """It may also have `batch_feature`, `default_model`, `paper_mode` and `knows_text`; see docs/reference/api.md."""

    def choose(self, state: ScheduleState, now_s: float) -> Job | None:
        """What to enhance next, or None to wait."""
