"""Spend a rung's bytes across the title's segments, and land on its rate."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from uprez_content.codecs.families import CodecFamily
from uprez_content.packaging.budget import Budget

COMPRESSION = 0.5
"""At 0 every segment has the same CRF, and at 1 the same rate. A bit buys more VMAF in a cheap segment."""
MAX_LOG_CUT = 0.7
"""How far that may move a segment's rate from the one that a constant CRF gives."""
PEAK = 2.0
"""No segment takes more than this many times the rung's rate."""
PEAK_AIM = 0.9
MAX_OVER, MAX_UNDER = 0.04, 0.08
"""Of the whole title's video bytes."""
RECOVERABLE = 0.15
"""The share of their bytes that later segments can give up, or gain, to make up for this one."""
MAX_ATTEMPTS = 5
SLOPE_RANGE = (0.25, 4)
"""How much faster or slower than the family's table says a rate is believed to follow the CRF."""

Encoded = TypeVar("Encoded")


@dataclass(frozen=True)
class Allocation:
    """How every rung of a title divides its bytes."""

    durations_s: Sequence[float]
    log_cuts: Sequence[float]
    """By how much each segment is compressed harder than at a constant CRF."""
    shares: Sequence[float]
    """Of the video's bytes."""

    @classmethod
    def of(cls, survey_bytes: Sequence[int], durations_s: Sequence[float]) -> "Allocation":
        """From the segments' sizes at a constant CRF."""
        sizes, durations = np.array(survey_bytes, float), np.array(durations_s)
        log_rates = np.log(sizes / durations)
        typical = np.average(log_rates, weights=durations)
        log_cuts = np.clip(COMPRESSION * (log_rates - typical), -MAX_LOG_CUT, MAX_LOG_CUT)
        cut = sizes * np.exp(-log_cuts)
        peak = PEAK_AIM * PEAK * cut.sum() / durations.sum() * durations.max()
        cut = np.minimum(cut, peak)
        return cls(durations_s, np.log(sizes / cut).tolist(), (cut / cut.sum()).tolist())

    def crf(self, segment: int, title_crf: float, family: CodecFamily) -> float:
        return family.crf_for(family.log_rate(title_crf) - self.log_cuts[segment])


@dataclass(frozen=True)
class RateTarget:
    budget: Budget
    allocation: Allocation


class _Window(NamedTuple):
    """The size in bytes to aim at, and the least and the most that will do."""

    aim: float
    least: float
    most: float


class RateControl:
    """Chooses each segment's CRF in turn, and has it encoded again if the rest of the title cannot make up for it."""

    def __init__(self, target: RateTarget, family: CodecFamily, title_crf: float) -> None:
        self._budget, self._allocation = target.budget, target.allocation
        self._family, self._title_log_rate = family, family.log_rate(title_crf)
        self._total_bytes = self._left_bytes = self._budget.video_bps / 8 * sum(self._allocation.durations_s)
        self._left_share = 1.0
        # What the segments so far would have taken at `title_crf`, starting from the trials' word for half a segment.
        self._seen_share = 0.5 / len(self._allocation.shares)
        self._seen_bytes = self._seen_share * self._total_bytes
        self._crfs: list[float] = []

    @property
    def mean_crf(self) -> float:
        return statistics.fmean(self._crfs, self._allocation.durations_s)

    def fit(self, encode: Callable[[float], tuple[Encoded, int]], audio_bytes: int) -> Encoded:
        """The next segment, as `encode` gives it for a CRF, with its size in bytes. Its audio counts to the peak."""
        segment = len(self._crfs)
        share, planned = self._allocation.shares[segment], self._title_log_rate - self._allocation.log_cuts[segment]
        window = self._window(share, audio_bytes)
        expected_bytes = share * self._seen_bytes / self._seen_share
        crf, encoded, size = self._search(encode, planned + math.log(window.aim / expected_bytes), window)
        self._crfs.append(crf)
        self._left_bytes -= size
        self._left_share -= share
        self._seen_bytes += size * math.exp(planned - self._family.log_rate(crf))
        self._seen_share += share
        return encoded

    def _window(self, share: float, audio_bytes: int) -> _Window:
        full_s = self._allocation.durations_s[0]
        peak = max(1.0, (PEAK * self._budget.total_bps - self._budget.container_bps) / 8 * full_s - audio_bytes)
        aim = max(1.0, min(PEAK_AIM * peak, self._left_bytes * share / max(share, self._left_share)))
        recoverable = RECOVERABLE * max(0.0, self._left_bytes - aim)
        least = aim - recoverable - MAX_UNDER * self._total_bytes
        return _Window(aim, least, min(peak, aim + recoverable + MAX_OVER * self._total_bytes))

    def _search(
        self, encode: Callable[[float], tuple[Encoded, int]], log_rate: float, window: _Window
    ) -> tuple[float, Encoded, int]:
        attempts: dict[float, tuple[Encoded, int]] = {}
        last: tuple[float, int] | None = None
        while len(attempts) < MAX_ATTEMPTS and (crf := self._family.crf_for(log_rate)) not in attempts:
            encoded, size = attempts[crf] = encode(crf)
            if window.least <= size <= window.most:
                return crf, encoded, size
            log_rate = self._family.log_rate(crf)
            slope = math.log(size / last[1]) / (log_rate - last[0]) if last else 1  # this segment's own, once known
            last = log_rate, size
            log_rate += math.log(window.aim / size) / min(max(slope, SLOPE_RANGE[0]), SLOPE_RANGE[1])
        crf = min(attempts, key=lambda crf: (attempts[crf][1] > window.most, abs(attempts[crf][1] - window.aim)))
        return crf, *attempts[crf]
