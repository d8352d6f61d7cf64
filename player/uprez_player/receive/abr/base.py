"""What an ABR policy sees. Rungs are numbered from the lowest bitrate up."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

HISTORY = 5


class Download(NamedTuple):
    size_bytes: int
    duration_s: float

    @property
    def rate_bps(self) -> float:
        return 8 * self.size_bytes / max(self.duration_s, 1e-6)


@dataclass(frozen=True)
class AbrState:
    rates_bps: Sequence[float]
    """Each rung's average bitrate."""
    sizes_bytes: Sequence[Sequence[float]]
    """[segment][rung] for the next few segments: true where the title says, else from the bitrate."""
    vmaf: Sequence[Sequence[float]]
    """[segment][rung]: the quality that this CPU should reach after enhancement."""
    segment_s: float
    buffer_s: float
    capacity_s: float
    remaining_s: float
    """What is left to download."""
    last_rung: int | None
    downloads: Sequence[Download]
    """The recent ones, oldest first, including those that were abandoned."""
    last_vmaf: float | None = None
    """What `vmaf` gives for the segment before, on the rung that it came from."""
    durations_s: Sequence[float] = ()
    """Of the same segments as `sizes_bytes`. The first is `segment_s`."""


class Abr(Protocol):
    def choose(self, state: AbrState, now_s: float) -> int:
        """The rung of the next segment."""


def harmonic_mean_bps(downloads: Sequence[Download]) -> float:
    """Over the last few downloads. It follows a fall at once and a rise slowly."""
    recent = downloads[-HISTORY:]
    return len(recent) / sum(1 / max(download.rate_bps, 1) for download in recent)


def robust_bps(downloads: Sequence[Download]) -> float:
    """The harmonic mean, discounted by its own worst recent error (Yin et al., SIGCOMM 2015)."""
    errors = [
        abs(harmonic_mean_bps(downloads[:at]) / max(downloads[at].rate_bps, 1) - 1)
        for at in range(max(1, len(downloads) - HISTORY), len(downloads))
    ]
    return harmonic_mean_bps(downloads) / (1 + max(errors, default=0))
