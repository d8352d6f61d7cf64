"""What a scheduler sees and answers. All times are on the video's own timeline, and `now_s` is the playhead."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from uprez_content.upscale.regions import ALL
from uprez_player.decode.batch_info import BatchInfo
from uprez_player.log.records import Treatment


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

    def cost_s(self, batch: BatchInfo, regions: str) -> float:
        work = 1.0 if regions == ALL or self.whole_frames else batch.work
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
    """It may also have `batch_feature(frames)`, `default_model` and `paper_mode`; see docs/reference/api.md."""

    def choose(self, state: ScheduleState, now_s: float) -> Job | None:
        """What to enhance next, or None to wait."""
