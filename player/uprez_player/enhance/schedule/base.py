"""What a scheduler sees and answers. All times are on the video's own timeline, and `now_s` is the playhead."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from uprez_content.sr.regions import ALL


class Treatment(NamedTuple):
    model: str
    regions: str = ALL
    """`all`: every pixel of every frame. `detail`: flat tiles are skipped and unchanged ones reused."""


@dataclass(frozen=True, eq=False, slots=True)
class BatchInfo:
    segment_start_s: float
    start_s: float
    duration_s: float
    frames: int
    pixels: int
    """Of one frame, before enhancement."""
    scale: int
    corners: int
    gain_db: float
    """What the reference model should gain: from the title's hints, or predicted from the picture."""
    work: float
    """The network's time with `detail` regions, as a share of that with `all`."""
    cut: bool
    """It opens a new scene."""

    @property
    def output_bytes(self) -> int:
        return self.frames * self.pixels * self.scale**2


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
    def choose(self, state: ScheduleState, now_s: float) -> Job | None:
        """What to enhance next, or None to wait."""
