"""What each `--effort` may spend, and what the stages of packaging cost. A core is an ordinary one, such as a Zen 3's.

These are estimates. Timing this machine would make a title depend on who packaged it.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from uprez_content.codecs.families import CodecFamily
from uprez_content.encode.ladder import TYPICAL_BPS
from uprez_content.media.frame import Size
from uprez_content.media.probe import VideoInfo

DECODING_S_PER_PIXEL = 2.5e-9
AUDIO_CORES = 0.012
LEAST_SHARE_OF_PRICE = 0.5
"""A title whose budget is not used up still buys no preset that saves less than this share of the usual."""
USUAL_RUNGS = 3
"""So many use up an effort's budget."""
TRIALS_PER_RUNG, EXCERPT_S_PER_PIXEL = 3, 0.9e-6
FIRST_PASS_CORES, WRITING_CORES = 0.4, 0.02
RETRIED_SHARE = 0.1
SCREEN_SHARE_OF_COST = 0.45
"""A screen's frame is so much quicker to encode than a scene's."""
LESSON_SHARES = {"lowest": 0.128, "other": 0.055, "exact": 0.275}
"""Of an effort's `lesson_cores`. Lessons are long, and most viewers take the lowest rung."""


class AutoRates(NamedTuple):
    """The rungs of `--ladder auto`, in bit/s."""

    usual: tuple[int, ...]
    talk: tuple[int, ...]
    """For speech before a fixed camera."""
    fallback: tuple[int, ...]


FULL_LADDER = AutoRates(
    (40_000, 90_000, 220_000, 600_000), (24_000, 55_000, 150_000, 450_000), (80_000, 220_000, 600_000)
)
SHORT_LADDER = AutoRates((40_000, 110_000, 300_000), (24_000, 70_000, 200_000), (80_000, 300_000))
"""The top rungs would take over half of the time, and only a quick link carries them."""


class Effort(NamedTuple):
    rates: AutoRates
    cores: float
    """For all the encoders of a measured ladder's codec, in CPU seconds for each second of video."""
    fallback_cores: float
    """The same for the H.264 rungs that `auto` adds."""
    lesson_cores: float
    """A lesson's rungs each get their share of these."""
    price: float
    """The log of a rung's rate that one more core usually saves, where that budget runs out."""
    low_rung_bias: float
    """A saving counts for less on a higher rung, by this power of its rate."""
    trial_effort: str
    """Whose presets the trials have."""
    excerpts: int
    first_pass_side: int
    scored_frames: int
    """Of each rung, for the figures in the manifest."""
    vmafs_per_segment: int
    blocks_per_gain: int
    """These two are for the hints."""

    def worth(self, family: CodecFamily, size: Size, fps: Fraction, rate_bps: float) -> float:
        """What the best preset for this size saves, less the price of its time. So a small picture gets more care."""
        price = self.price / self._weight(rate_bps)
        return max(each.gain - price * family.cores(name, size, fps) for name, each in family.preset_table.items())

    def presets(
        self, family: CodecFamily, rungs: Sequence[tuple[Size, float]], fps: Fraction, is_fallback: bool
    ) -> list[str]:
        """For rungs of these sizes and rates. The budget goes, step by step, to whichever slower preset saves most."""
        chosen = [list(family.preset_table)[-1]] * len(rungs)
        left = self.fallback_cores if is_fallback else self.cores
        left -= sum(family.cores(chosen[0], size, fps) for size, _ in rungs)
        while True:
            steps = [
                (self._weight(rate_bps) * family.preset_gain(preset, chosen[at]) / more, at, preset, more)
                for at, (size, rate_bps) in enumerate(rungs)
                for preset in family.preset_table
                if 0 < (more := family.cores(preset, size, fps) - family.cores(chosen[at], size, fps)) <= left
            ]
            if not steps or max(steps)[0] < LEAST_SHARE_OF_PRICE * self.price:
                return chosen
            _, at, preset, more = max(steps)
            chosen[at] = preset
            left -= more

    def _weight(self, rate_bps: float) -> float:
        return math.pow(rate_bps / TYPICAL_BPS, -self.low_rung_bias)


EFFORTS = {
    "fast": Effort(SHORT_LADDER, 1.9, 0.2, 2.4, 0.2, 0, "first pass", 3, 144, 12, 1, 3),
    "normal": Effort(FULL_LADDER, 7.1, 0.6, 5.5, 0.06, 0, "fast", 6, 216, 24, 1, 1),
    "best": Effort(FULL_LADDER, 20.0, 2.0, 20.0, 0.008, 0.5, "normal", 10, 270, 40, 2, 1),
}


def decoding_cores(size: Size, fps: Fraction) -> float:
    return DECODING_S_PER_PIXEL * math.prod(size) * float(fps)


def excerpt_cpu_s(info: VideoInfo) -> float:
    """One excerpt of one trial. Scaling and scoring take most of it."""
    return EXCERPT_S_PER_PIXEL * math.prod(info.picture_format.size)


def measured_cpu_s(info: VideoInfo, effort: Effort, rungs: int) -> float:
    """A measured ladder's whole work, before anything is known of the video."""
    cores = 4 * decoding_cores(info.picture_format.size, info.fps) + FIRST_PASS_CORES
    cores += (1 + RETRIED_SHARE) * effort.cores * min(1, rungs / USUAL_RUNGS)
    return cores * info.duration_s + rungs * TRIALS_PER_RUNG * effort.excerpts * excerpt_cpu_s(info)


def encoding_cpu_s(info: VideoInfo, rungs_cores: Sequence[float], is_measured: bool) -> float:
    """What is left once the rungs are planned."""
    cores = sum(rungs_cores) + decoding_cores(info.picture_format.size, info.fps) * (
        len(rungs_cores) / 2 if is_measured else 1
    )
    return ((1 + RETRIED_SHARE * is_measured) * cores + WRITING_CORES * len(rungs_cores)) * info.duration_s
