"""Find the size, sharpening and CRF that look best at a rate, in as few trial encodes as will do."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from uprez_content.codecs.families import CodecFamily
from uprez_content.codecs.rung_encoder import ContentTuning
from uprez_content.media.frame import Size
from uprez_content.packaging.rate_control import SLOPE_RANGE

CLOSE_LOG_RATE = 0.18
"""A trial this close to the rate stands for it, after a correction by the next constant."""
DISTORTION_EXPONENT = 0.5
"""What VMAF lacks of its best falls about as this power of the rate."""
BEST_VMAF, MOST_LACKING = 101.0, 50.0
"""Below the middle of its scale, VMAF falls no faster with the rate."""
TELLING_VMAF = 20.0
"""Nearer to zero, VMAF is too flat to tell two encodes of one size apart."""
RATE_BY_SIDE = 1.3
"""At one CRF, the rate grows about as this power of the side."""
MAX_TRIALS_PER_SIZE = 3
DIP = 0.3
"""The search goes on past a size that is no more than this below the best, since each model leaves a step."""
CRF_HEADROOM = 0.15
"""Rate control must be left room to lower the log of the rate by this much."""
SHARPENING_STEP = 0.09
"""A soft video needs less than the usual, since the player's network sharpens too."""
TYPICAL_SIDE, TYPICAL_BPS, SIDE_BY_RATE = 360, 100_000, 0.35
"""Where the search starts."""


class Candidate(NamedTuple):
    size: Size
    content: ContentTuning

    @property
    def side(self) -> int:
        return min(self.size)

    def softer(self) -> "Candidate":
        sharpening = max(0.0, round(self.content.sharpening - SHARPENING_STEP, 3))
        return self._replace(content=self.content._replace(sharpening=sharpening))


class Trial(NamedTuple):
    candidate: Candidate
    crf: float
    video_bps: float
    vmaf_neg: float

    def vmaf_neg_at(self, video_bps: float) -> float:
        """For a rate close to its own."""
        lacking = min(BEST_VMAF - self.vmaf_neg, MOST_LACKING)
        return self.vmaf_neg + lacking * (1 - math.pow(self.video_bps / video_bps, DISTORTION_EXPONENT))


class SizeSearch:
    """`candidates` go from small to large.

    Ask for rates from low to high: more bits never call for fewer pixels, or for more sharpening.
    """

    def __init__(
        self, run_trial: Callable[[Candidate, float], Trial], candidates: Sequence[Candidate], family: CodecFamily
    ) -> None:
        self._run_trial, self._candidates, self._family = run_trial, candidates, family
        self._trials: list[Trial] = []
        self._last_best: int | None = None

    def best_at(self, video_bps: float) -> Trial | None:
        """What is expected at that rate, or at less if more cannot be seen. None if no size comes down to it."""
        lowest = self._last_best or 0
        start = self._typical(video_bps) if self._last_best is None else self._last_best
        found: dict[int, Trial] = {}
        for walk in (range(start, len(self._candidates)), range(start - 1, lowest - 1, -1)):
            for index in walk:
                best = max((trial.vmaf_neg for trial in found.values()), default=-math.inf)
                came_from = found.get(index - walk.step)
                if came_from and came_from.vmaf_neg < best - DIP:
                    break
                if estimate := self._estimate(self._candidates[index], video_bps):
                    found[index] = estimate
                elif walk.step > 0:
                    break
        if not found:
            return None
        self._last_best = max(found, key=lambda index: (found[index].vmaf_neg, index))
        return self._soften(found[self._last_best])

    @property
    def least_bps(self) -> float:
        return min(trial.video_bps for trial in self._trials)

    def _soften(self, best: Trial) -> Trial:
        """Takes off sharpening for as long as that pays. One CRF is kept, since the differences are small."""
        trial = next(each for each in reversed(self._trials) if each.candidate == best.candidate)
        while trial.vmaf_neg > TELLING_VMAF and (candidate := trial.candidate.softer()) != trial.candidate:
            softer = self._trial(candidate, trial.crf)
            gain = softer.vmaf_neg_at(trial.video_bps) - trial.vmaf_neg
            if gain <= 0:
                break
            crf = self._family.crf_for(self._family.log_rate(best.crf) + math.log(trial.video_bps / softer.video_bps))
            best, trial = Trial(candidate, crf, best.video_bps, best.vmaf_neg + gain), softer
            self._candidates = [each.softer() for each in self._candidates]
        return best

    def _typical(self, video_bps: float) -> int:
        side = TYPICAL_SIDE * (video_bps / TYPICAL_BPS) ** SIDE_BY_RATE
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
        return Trial(candidate, crf, video_bps, trial.vmaf_neg_at(video_bps))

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
