"""Where a title's keyframes and segments fall. They are the same on all rungs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, pairwise

MINI_GOP_FRAMES = 32
"""After a keyframe, AV1 codes so many frames as one hierarchy."""
LONGEST_S = 10
SHORT_S = 3
"""A segment shorter than this takes the next shot too."""
FIRST_S, LONGEST_FIRST_S = 2.2, 4
"""The first segment ends at a cut if one comes soon enough, and otherwise after about the former."""
CLIP_S, LONGEST_FIRST_OF_CLIP_S = 60, 6
"""In so short a title one more keyframe costs up to a tenth of the bits, so a later cut will do."""
SHORTEST_SHOT_S = 0.2
CHUNK_S, SIZED_CHUNK_S = 3, 16
"""The least. A ladder of sizes runs one encoder through each chunk, and takes little time for a frame."""


@dataclass(frozen=True)
class Chunk:
    """Consecutive frames that are encoded apart from all others. Each span has an encoder and a CRF of its own."""

    spans: tuple[range, ...]
    is_last: bool = False
    """It takes any frame that the video has beyond its stated length."""

    @property
    def frames(self) -> range:
        return range(self.spans[0].start, self.spans[-1].stop)


@dataclass(frozen=True)
class Layout:
    segments: Sequence[range]
    chunks: Sequence[Chunk]
    keyframe_interval: int
    """The longest."""
    is_grid: bool
    clips: Sequence[range] = ()
    """In a lesson, the stretches that show no screen."""
    is_long: bool = False
    """Its keyframes go by bytes, so its segments may be long, and hold short fragments."""

    def is_clip(self, span: range) -> bool:
        return any(span[len(span) // 2] in clip for clip in self.clips)

    @property
    def spans(self) -> list[range]:
        return [span for chunk in self.chunks for span in chunk.spans]


def on_grid(frames: int, fps: Fraction, interval: int, is_measured: bool) -> Layout:
    segments = _ranges([*range(0, frames, interval), frames])
    groups = list(_grouped(segments, (CHUNK_S if is_measured else SIZED_CHUNK_S) * fps))
    spans = groups if is_measured else [[_joined(group)] for group in groups]
    return Layout(segments, _chunks(spans), interval, is_grid=True)


def by_shots(
    frames: int, fps: Fraction, cuts: Sequence[int], opens_still: bool = False, calm: Sequence[range] = ()
) -> Layout:
    """The `calm` spans stay as they are, however long.

    A still opening is not cut short: its bytes are nearly all in the keyframe, which would be sent twice.
    """
    longest, shortest = max(1, math.floor(LONGEST_S * fps)), SHORTEST_SHOT_S * fps
    starts, edges = [0], {edge for span in calm for edge in (span.start, span.stop)} - {0, frames}
    for cut in sorted({*cuts, *edges}):
        starts += [cut] if cut in edges or min(cut - starts[-1], frames - cut) >= shortest else []
    opening = next((start for start in starts if start >= fps), frames)
    is_late = opening > (LONGEST_FIRST_OF_CLIP_S if frames < CLIP_S * fps else LONGEST_FIRST_S) * fps
    if is_late and not opens_still and not any(opening - 1 in span for span in calm):
        last = max(start for start in starts if start < fps)
        opening = last + _whole_mini_gops(FIRST_S * fps - last, math.floor(LONGEST_FIRST_S * fps) - last)
        starts = sorted({*starts, opening})
    kept = set(calm)
    spans = [
        span
        for shot in _ranges([*starts, frames])
        for span in ([shot] if shot in kept else split_evenly(shot, longest))
    ]
    first = [span for span in spans if span.stop <= min(opening, longest)] or spans[:1]
    groups = [first, *_grouped(spans[len(first) :], SHORT_S * fps, longest)]
    interval = max(longest, *map(len, spans)) + 1
    return Layout([_joined(group) for group in groups], _chunks(groups), interval, is_grid=False, is_long=bool(calm))


def _whole_mini_gops(frames: float | Fraction, most: int) -> int:
    """The nearest length that a keyframe and whole mini-GOPs have, if any is short enough."""
    count = min(max(1, round((frames - 1) / MINI_GOP_FRAMES)), (most - 1) // MINI_GOP_FRAMES)
    return 1 + count * MINI_GOP_FRAMES if count > 0 else max(1, min(most, round(frames)))


def split_evenly(shot: range, longest: int) -> list[range]:
    lengths: list[int] = []
    while (left := len(shot) - sum(lengths)) > longest:
        lengths.append(_whole_mini_gops(left / math.ceil(left / longest), longest))
    return _ranges(list(accumulate([*lengths, left], initial=shot.start)))


def _grouped(spans: Sequence[range], least: float | Fraction, most: float = math.inf) -> Iterator[list[range]]:
    """Neighbours, until they have `least` frames. A short rest at the end joins the group before it."""
    group: list[range] = []
    for span in spans:
        length = span.start - group[0].start if group else 0
        is_enough = length >= least and spans[-1].stop - span.start >= least / 2
        if group and (is_enough or length + len(span) > most):
            yield group
            group = []
        group.append(span)
    if group:
        yield group


def _ranges(edges: Sequence[int]) -> list[range]:
    return [range(start, stop) for start, stop in pairwise(edges)]


def _joined(spans: Sequence[range]) -> range:
    return range(spans[0].start, spans[-1].stop)


def _chunks(groups: Sequence[Sequence[range]]) -> list[Chunk]:
    return [Chunk(tuple(group), group is groups[-1]) for group in groups]
