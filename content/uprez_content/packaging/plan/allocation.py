"""Divide a rung's bytes among its spans: each gets bits until one more buys as little there as anywhere else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from uprez_content.codecs.families import CodecFamily

ERROR_EXPONENT = 0.3
"""The mean of the error to this power is what is made least. At 0 that is mean PSNR, and at 1 one CRF for all."""
UNSEEN_ERROR = 0.5
"""Errors far below this, which is 51 dB, are not worth bits that another shot could use."""
WORST_SHARE, FLOOR_DB = 0.1, 0.3
"""No span falls further than this below the title's worst tenth at one CRF, nor below itself if it is in that tenth."""
MAX_CUT = 0.5
"""Nor does any get less than this share of the bytes that one CRF would give it."""
LINK_HEADROOM, BUFFER_S = 1.3, 15.0
"""On a link so much faster than the rung, no stretch of the title drains more of the buffer than this."""
MAX_PEAK_ROUNDS = 12
BISECTIONS = 40

Floats = NDArray[np.float64]
Steps = NDArray[np.intp]
"""For each span, its column in the curves."""


def crf_steps(family: CodecFamily) -> Floats:
    """From coarse to fine."""
    return np.arange(max(family.log_rates), min(family.log_rates) - 0.1, -0.25, dtype=float)


@dataclass(frozen=True)
class Curves:
    crfs: Floats
    sizes_bytes: Floats
    errors: Floats = field(default_factory=lambda: np.empty(0))
    """Both are [span][CRF]. Bytes rise along a row."""
    least_steps: Steps | None = None
    """For text, in place of `errors`: all spans get one CRF, whatever the peaks, but none goes below its step here."""

    def bytes_at(self, steps: Steps) -> Floats:
        return self.sizes_bytes[np.arange(len(steps)), steps]


@dataclass(frozen=True)
class Peaks:
    """The most that a rung's video may take."""

    segment_of_span: Steps
    durations_s: Floats
    most_bytes: Floats
    """These two are by segment."""
    video_bps: float

    def scales(self, span_bytes: Floats) -> Floats:
        """For each span, the factor that would bring it within the peaks. It is 1 or more if it is within them."""
        sizes = np.bincount(self.segment_of_span, span_bytes)
        scales = self.most_bytes / sizes
        loads_s = 8 * sizes / (LINK_HEADROOM * self.video_bps)
        start, drained_s = 0, 0.0
        for at, excess_s in enumerate(loads_s - self.durations_s):
            drained_s = max(0.0, drained_s + excess_s)
            start = start if drained_s else at + 1
            if drained_s > BUFFER_S:
                stretch = slice(start, at + 1)
                scales[stretch] = np.minimum(scales[stretch], 1 - (drained_s - BUFFER_S) / loads_s[stretch].sum())
        return np.asarray(scales[self.segment_of_span], float)


def allocate(
    curves: Curves, durations_s: Floats, total_bytes: float, peaks: Peaks, fixed: Sequence[tuple[int, int]] = ()
) -> Steps:
    """As near to the total as the CRFs' range and the peaks allow. `fixed` has spans and the steps that they keep."""
    spans, last = len(durations_s), len(curves.crfs) - 1
    least = _floors(curves, durations_s, total_bytes) if curves.least_steps is None else curves.least_steps.copy()
    most = np.full(spans, last)
    is_free = np.ones(spans, bool)
    for span, step in fixed:
        least[span] = most[span] = step
        is_free[span] = False
    if curves.least_steps is not None:
        uniform = (np.clip(step, least, most) for step in range(last, -1, -1))
        return next((steps for steps in uniform if curves.bytes_at(steps).sum() <= total_bytes), least)
    worth = -durations_s[:, None] * (curves.errors + UNSEEN_ERROR) ** ERROR_EXPONENT
    for _ in range(MAX_PEAK_ROUNDS):
        least = np.minimum(least, most)
        if curves.bytes_at(least).sum() > total_bytes:
            least = np.where(is_free, 0, least)
        steps = _at_one_slope(curves, worth, least, most, total_bytes)
        span_bytes = curves.bytes_at(steps)
        scales = peaks.scales(span_bytes)
        if not (over := is_free & (scales < 1) & (steps > 0)).any():
            break
        most = np.where(over, np.maximum(0, (curves.sizes_bytes <= (scales * span_bytes)[:, None]).sum(1) - 1), most)
    return np.asarray(np.minimum(steps, most))


def _floors(curves: Curves, durations_s: Floats, total_bytes: float) -> Steps:
    step = max(0, int(np.searchsorted(curves.sizes_bytes.sum(0), total_bytes)) - 1)
    errors = curves.errors[:, step]
    worst_first = np.argsort(-errors)
    poor = errors[worst_first[np.searchsorted(durations_s[worst_first].cumsum(), WORST_SHARE * durations_s.sum())]]
    is_allowed = curves.errors <= np.maximum(errors, poor)[:, None] * 10 ** (FLOOR_DB / 10)
    return np.asarray((is_allowed & (curves.sizes_bytes >= MAX_CUT * curves.sizes_bytes[:, step, None])).argmax(1))


def _at_one_slope(curves: Curves, worth: Floats, least: Steps, most: Steps, total_bytes: float) -> Steps:
    def at_price(log_price: float) -> Steps:
        return np.asarray(np.clip((worth - np.exp(log_price) * curves.sizes_bytes).argmax(1), least, most))

    steps = at_price(_least_that(lambda log_price: curves.bytes_at(at_price(log_price)).sum() <= total_bytes, -40, 10))

    # A curve that is not concave, or is flat, makes that jump past the total. All spans share what is left.
    def raised(by: float) -> Steps:
        return np.minimum(steps + np.floor(by + np.arange(len(steps)) / len(steps)).astype(np.intp), most)

    return raised(-_least_that(lambda by: curves.bytes_at(raised(-by)).sum() <= total_bytes, -len(curves.crfs), 0))


def _least_that(holds: Callable[[float], bool], low: float, high: float) -> float:
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
