"""What an ABR policy sees. Rungs are numbered from the lowest bitrate up."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

HISTORY = 5
LEAD_IN_S = 12.0
"""A longer segment of many fragments plays once this much of its bytes has come: its keyframe, and a little more."""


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
    plays_early: bool = False
    """Whether long segments play while they arrive."""
    passed_s: float = 0.0
    """How far into the next segment playback begins, after a seek."""
    has_hints: bool = False
    sides: Sequence[int] = ()
    """Each rung's short side, or 0."""
    shown_side: float = 0.0
    source_side: int = 0
    """Of the picture on the screen, and of that by which `vmaf` was taken. Each is 0 if it is not known."""

    @property
    def lead_in_share(self) -> float:
        """Of the next segment's bytes, those that must come before it plays."""
        return min(1.0, (LEAD_IN_S + self.passed_s) / max(self.segment_s, 1e-6)) if self.plays_early else 1.0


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
