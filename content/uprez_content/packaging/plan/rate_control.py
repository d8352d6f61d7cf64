"""Land a measured rung on its rate. Its chunks are encoded apart, so they go in waves, and each informs the next."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uprez_content.encode.budget import Budget
from uprez_content.packaging.plan.allocation import Curves, Floats, Peaks, Steps, allocate
from uprez_content.packaging.plan.layout import Layout

PEAK, BURST_S = 2.0, 3.0
"""At the rung's rate, a segment takes at most so many times its length to load, or its length and so many seconds."""
PEAK_AIM = 0.92
MAX_CORRECTION = 0.15
"""The most that the last waves give up, or gain, to make up for the first."""
WAVES = (0.25, 0.65, 1.0)
"""The share of the chunks that is done after each."""
LEAST_WAVE_CHUNKS = 2
MAX_RETRIES = 4
GOLDEN = 0.6180339887


class Tolerance(NamedTuple):
    """How far a rung may miss before chunks are encoded again, as shares of its video's bytes and of a peak."""

    under: float
    over: float
    over_peak: float = 0.0


TIGHT = Tolerance(0.07, 0.035)
LOOSE = Tolerance(0.2, 0.12, 0.15)
"""For a rate that nobody asked for. Encoding a chunk twice would cost more than the miss does."""
CEILING = TIGHT._replace(under=math.inf)
"""For a rate that is only the most that a rung should take."""


def waves(layout: Layout) -> list[list[int]]:
    """The chunks of each, from all over the title."""
    count = len(layout.chunks)
    order = sorted(range(count), key=lambda chunk: (0.5 + chunk * GOLDEN) % 1)
    ends = sorted({min(count, max(LEAST_WAVE_CHUNKS, round(share * count))) for share in WAVES})
    return [order[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def peaks_of(layout: Layout, fps: float, budget: Budget) -> Peaks:
    durations_s = np.array([len(segment) for segment in layout.segments]) / fps
    loads_s = (
        np.full_like(durations_s, PEAK * durations_s[0])
        if layout.is_grid
        else np.maximum(PEAK * durations_s, durations_s + BURST_S)
    )
    most_bytes = np.maximum(
        1, (budget.total_bps * loads_s - (budget.audio_bps + budget.container_bps) * durations_s) / 8
    )
    owners = np.searchsorted(
        [segment.stop for segment in layout.segments], [span.start for span in layout.spans], "right"
    )
    return Peaks(owners, durations_s, most_bytes, max(1, budget.video_bps))


class RateControl:
    """Ask for some chunks' CRFs, encode them, and report their sizes. Then ask what has to be encoded again."""

    def __init__(
        self, layout: Layout, fps: float, budget: Budget, curves: Curves, tolerance: Tolerance = TIGHT
    ) -> None:
        self._curves = curves
        self._tolerance = tolerance
        self._durations_s = np.array([len(span) for span in layout.spans]) / fps
        self._total_bytes = budget.video_bps / 8 * self._durations_s.sum()
        self._peaks = peaks_of(layout, fps, budget)
        ends = np.cumsum([len(chunk.spans) for chunk in layout.chunks])
        self._spans_of = [range(end - len(chunk.spans), end) for chunk, end in zip(layout.chunks, ends, strict=True)]
        self._steps: Steps = np.zeros(len(self._durations_s), np.intp)
        self._seen: list[dict[int, int]] = [{} for _ in self._durations_s]
        """Each span's true bytes, by step."""

    @property
    def mean_crf(self) -> float:
        return float(np.average(self._curves.crfs[self._steps], weights=self._durations_s))

    def crfs(self, chunks: Sequence[int]) -> list[tuple[float, ...]]:
        curves, free = self._corrected(), {span for chunk in chunks for span in self._spans_of[chunk]}
        fixed = [(span, int(step)) for span, step in enumerate(self._steps) if self._seen[span] and span not in free]
        total_bytes = self._total_bytes
        if not all(self._seen):
            is_fixed = np.isin(np.arange(len(self._steps)), [span for span, _ in fixed])
            spent, due = (
                curves.bytes_at(self._steps)[is_fixed].sum(),
                curves.bytes_at(self._allocate(curves, total_bytes))[~is_fixed].sum(),
            )
            total_bytes = spent + np.clip(total_bytes - spent, (1 - MAX_CORRECTION) * due, (1 + MAX_CORRECTION) * due)
        steps = self._allocate(curves, total_bytes, fixed)
        self._steps[list(free)] = steps[list(free)]
        return [tuple(curves.crfs[steps[self._spans_of[chunk]]].tolist()) for chunk in chunks]

    def report(self, chunk: int, span_bytes: Sequence[int]) -> None:
        for span, size_bytes in zip(self._spans_of[chunk], span_bytes, strict=True):
            self._seen[span][int(self._steps[span])] = size_bytes

    def to_retry(self) -> list[int]:
        """The chunks that are over a peak, and those furthest from their due until the total would be near enough."""
        curves = self._corrected()
        actual, due = curves.bytes_at(self._steps), curves.bytes_at(self._allocate(curves, self._total_bytes))
        under, over, over_peak = self._tolerance
        is_over = (self._peaks.scales(actual / (1 + over_peak)) < 1) & (self._steps > 0) & (curves.least_steps is None)
        retried = {chunk for chunk, spans in enumerate(self._spans_of) if is_over[spans].any()}
        excess = np.array(
            [0 if chunk in retried else (actual - due)[spans].sum() for chunk, spans in enumerate(self._spans_of)]
        )
        if not -under <= excess.sum() / self._total_bytes <= over:
            excess *= np.sign(excess.sum())
            while excess.sum() > over / 2 * self._total_bytes:
                retried.add(chunk := int(excess.argmax()))
                excess[chunk] = 0
        return sorted(retried)

    def _allocate(self, curves: Curves, total_bytes: float, fixed: Sequence[tuple[int, int]] = ()) -> Steps:
        aim = replace(
            self._peaks, most_bytes=PEAK_AIM * self._peaks.most_bytes, video_bps=PEAK_AIM * self._peaks.video_bps
        )
        return allocate(curves, self._durations_s, total_bytes, aim, fixed)

    def _corrected(self) -> Curves:
        """A span's bytes pass through those that it was seen to take. The others' are off by as much as the mean."""
        expected = self._curves.sizes_bytes
        pairs = [(size, expected[span, step]) for span, seen in enumerate(self._seen) for step, size in seen.items()]
        ratios: Floats = np.full_like(expected, np.divide(*np.sum(pairs, 0)) if pairs else 1)
        for span, seen in enumerate(self._seen):
            if steps := sorted(seen):
                ratios[span] = np.interp(
                    range(expected.shape[1]), steps, [seen[step] / expected[span, step] for step in steps]
                )
        return replace(self._curves, sizes_bytes=expected * ratios)
