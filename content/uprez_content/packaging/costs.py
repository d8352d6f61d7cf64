"""What each `--effort` may spend, and what the stages of packaging cost. A core is an ordinary one, such as a Zen 3's.

These are estimates. Timing this machine would make a title depend on who packaged it.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from uprez_content.media.frame import Size
from uprez_content.media.probe import VideoInfo

DECODING_S_PER_PIXEL = 2.5e-9
AUDIO_CORES = 0.012
MOST_SHARE_OF_A_RUNG = 1 / 3
TRIALS_PER_RUNG, EXCERPT_S_PER_PIXEL = 4, 0.6e-6
FIRST_PASS_CORES, WRITING_CORES = 0.4, 0.02
RETRIED_SHARE = 0.15
SCREEN_SHARE_OF_COST = 0.45
"""A screen's frame is so much quicker to encode than a scene's."""
LESSON_SHARES = {"lowest": 0.0833, "other": 0.036, "exact": 0.18}
"""Of an effort's cores, for a rung of a lesson. Lessons are long, and most viewers take the lowest rung."""


class Effort(NamedTuple):
    cores: float
    """For all the encoders of a measured ladder's codec, in CPU seconds for each second of video."""
    fallback_cores: float
    """The same for the H.264 rungs that `auto` adds."""
    low_rung_bias: float
    """A rung's share of that falls as this power of its rate."""
    trial_effort: str
    """Whose presets the trials have."""
    excerpts: int
    first_pass_side: int
    scored_frames: int
    """Of each rung, for the figures in the manifest."""
    vmafs_per_segment: int
    blocks_per_gain: int
    """These two are for the hints."""

    def shares(self, rates_bps: Sequence[float], is_fallback: bool) -> list[float]:
        """The cores of each rung. Twice the time saves about the same share of the bits at any rate."""
        cores = self.fallback_cores if is_fallback else self.cores
        weights = [math.pow(rate_bps, -self.low_rung_bias) for rate_bps in rates_bps]
        most = cores if self.low_rung_bias else cores * MOST_SHARE_OF_A_RUNG
        return [min(most, cores * weight / sum(weights)) for weight in weights]


EFFORTS = {
    "fast": Effort(1.1, 0.2, 0, "first pass", 3, 144, 12, 1, 3),
    "normal": Effort(8.4, 1.0, 0, "fast", 7, 216, 24, 1, 1),
    "best": Effort(24.0, 2.5, 0.5, "normal", 12, 270, 40, 2, 1),
}


def decoding_cores(size: Size, fps: Fraction) -> float:
    return DECODING_S_PER_PIXEL * math.prod(size) * float(fps)


def excerpt_cpu_s(info: VideoInfo) -> float:
    """One excerpt of one trial. Scaling and scoring take most of it."""
    return EXCERPT_S_PER_PIXEL * math.prod(info.picture_format.size)


def measured_cpu_s(info: VideoInfo, effort: Effort, rungs: int) -> float:
    """A measured ladder's whole work, before anything is known of the video."""
    cores = 4 * decoding_cores(info.picture_format.size, info.fps) + FIRST_PASS_CORES
    cores += (1 + RETRIED_SHARE) * min(effort.cores, rungs * MOST_SHARE_OF_A_RUNG * effort.cores)
    return cores * info.duration_s + rungs * TRIALS_PER_RUNG * effort.excerpts * excerpt_cpu_s(info)


def encoding_cpu_s(info: VideoInfo, rungs_cores: Sequence[float], is_measured: bool) -> float:
    """What is left once the rungs are planned."""
    cores = sum(rungs_cores) + decoding_cores(info.picture_format.size, info.fps) * (
        len(rungs_cores) / 2 if is_measured else 1
    )
    return ((1 + RETRIED_SHARE * is_measured) * cores + WRITING_CORES * len(rungs_cores)) * info.duration_s
