"""Find the size and CRF that look best at a rate, in as few trial encodes as will do."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from uprez_content.codecs.families import CodecFamily
from uprez_content.codecs.tuning import ContentTuning
from uprez_content.encode.ladder import SIDE_BY_RATE, TYPICAL_BPS
from uprez_content.media.frame import Size

CLOSE_LOG_RATE = 0.18
"""A trial this close to the rate stands for it."""
BEST_VMAF = 102.0
VMAF_SLOPE, PSNR_SLOPE, XPSNR_SLOPE = 0.5, 2.8, 2.4
"""What each gains for one more in the log of the rate, on the training footage. VMAF's is the log of what it lacks."""
SLOPE_RANGE = (0.25, 4)
"""How much faster or slower than the family's table says a rate is believed to follow the CRF."""
RATE_BY_SIDE = 1.3
"""At one CRF, the rate grows about as this power of the side."""
MAX_TRIALS_PER_SIZE = 3
DIP = 0.05
"""The search goes on past a size that is no more than this below the best, since each model leaves a step."""
CRF_HEADROOM = 0.15
"""Rate control must be left room to lower the log of the rate by this much."""
TYPICAL_SIDE = 360
"""Where the search starts."""


class Candidate(NamedTuple):
    size: Size
    content: ContentTuning

    @property
    def side(self) -> int:
        return min(self.size)


class Trial(NamedTuple):
    candidate: Candidate
    crf: float
    video_bps: float
    vmaf_neg: float
    psnr: float
    xpsnr: float
    bias: float = 0.0
    """What the whole title has over the excerpts, in `merit`."""

    @property
    def merit(self) -> float:
        """The three metrics count alike, each as the log of the rate that it is worth. No one of them can be gamed."""
        vmaf = -math.log(BEST_VMAF - self.vmaf_neg) / VMAF_SLOPE
        return (vmaf + self.psnr / PSNR_SLOPE + self.xpsnr / XPSNR_SLOPE) / 3 + self.bias

    def at(self, video_bps: float, crf: float) -> "Trial":
        """For a rate close to its own."""
        more = math.log(video_bps / self.video_bps)
        vmaf_neg = min(100, BEST_VMAF - (BEST_VMAF - self.vmaf_neg) * math.exp(-VMAF_SLOPE * more))
        return Trial(
            self.candidate,
            crf,
            video_bps,
            vmaf_neg,
            self.psnr + PSNR_SLOPE * more,
            self.xpsnr + XPSNR_SLOPE * more,
            self.bias,
        )


class SizeSearch:
    """`candidates` go from small to large.

    Ask for rates from low to high: more bits never call for fewer pixels.
    """

    def __init__(
        self, run_trial: Callable[[Candidate, float], Trial], candidates: Sequence[Candidate], family: CodecFamily
    ) -> None:
        self._run_trial, self._candidates, self._family = run_trial, candidates, family
        self._trials: list[Trial] = []
        self._last_best = 0
        self._known = TYPICAL_SIDE, float(TYPICAL_BPS)
        """A side, and a rate that it suits."""

    def best_at(
        self, video_bps: float, worth: Callable[[Size], float] = lambda _: 0, side: float | None = None
    ) -> Trial | None:
        """What is expected at that rate, or at less if more cannot be seen. None if no size comes down to it.

        `worth` is added to each size's merit, for the preset that it would get.
        Given a `side`, it takes the nearest that comes down to the rate, and compares none.
        """
        start = self._nearest(side or self._known[0] * (video_bps / self._known[1]) ** SIDE_BY_RATE)
        start = start if side else max(start, self._last_best)
        found: dict[int, Trial] = {}
        merits: dict[int, float] = {}
        for walk in (range(start, len(self._candidates)), range(start - 1, self._last_best - 1, -1)):
            for index in walk:
                came_from = merits.get(index - walk.step)
                if came_from is not None and (side or came_from < max(merits.values()) - DIP):
                    break
                if estimate := self._estimate(self._candidates[index], video_bps):
                    found[index] = estimate
                    merits[index] = estimate.merit + worth(estimate.candidate.size)
                elif walk.step > 0:
                    break
        if not found:
            return None
        self._last_best = max(found, key=lambda index: (merits[index], index))
        self._known = self._candidates[self._last_best].side, video_bps
        return found[self._last_best]

    @property
    def least_bps(self) -> float:
        return min(trial.video_bps for trial in self._trials)

    def _nearest(self, side: float) -> int:
        return min(range(len(self._candidates)), key=lambda index: abs(math.log(self._candidates[index].side / side)))

    def _estimate(self, candidate: Candidate, video_bps: float) -> Trial | None:
        family = self._family
        floor = min(family.log_rates.values()) + (0 if candidate == self._candidates[0] else CRF_HEADROOM)
        for _ in range(MAX_TRIALS_PER_SIZE):
            log_rate = self._guess_log_rate(candidate, video_bps)
            trial = self._trial(candidate, family.crf_for(max(log_rate, floor)))
            excess = math.log(trial.video_bps / video_bps)
            if trial.crf == family.crf_for(floor) and excess > 0:
                return None
            if trial.crf == min(family.log_rates) and excess < 0:
                return trial
            if abs(excess) < CLOSE_LOG_RATE:
                break
        crf = family.crf_for(self._guess_log_rate(candidate, video_bps))
        return trial.at(video_bps, crf)

    def _trial(self, candidate: Candidate, crf: float) -> Trial:
        for trial in self._trials:
            if (trial.candidate, trial.crf) == (candidate, crf):
                return trial
        self._trials.append(self._run_trial(candidate, crf))
        return self._trials[-1]

    def _guess_log_rate(self, candidate: Candidate, video_bps: float) -> float:
        """On the family's scale. From the nearest trial, by its slope to another of its size where there is one."""
        if not self._trials:
            return 0

        def excess(trial: Trial) -> float:
            return math.log(trial.video_bps / video_bps * (candidate.side / trial.candidate.side) ** RATE_BY_SIDE)

        def distance(trial: Trial) -> float:
            return abs(excess(trial)) + (CLOSE_LOG_RATE if trial.candidate != candidate else 0)

        nearest, *others = sorted(self._trials, key=distance)
        log_rate, slope = self._family.log_rate(nearest.crf), 1.0
        for other in others:
            run = self._family.log_rate(other.crf) - log_rate
            if other.candidate == nearest.candidate and abs(run) > CLOSE_LOG_RATE:
                slope = math.log(other.video_bps / nearest.video_bps) / run
                break
        return log_rate - excess(nearest) / min(max(slope, SLOPE_RANGE[0]), SLOPE_RANGE[1])
