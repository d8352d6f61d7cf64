"""Which frames are measured for a title's hints, and how their scores become the hints."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from uprez_content.encode.meter import Scores
from uprez_content.networks.catalog import scale_for
from uprez_content.packaging.costs import Effort
from uprez_content.packaging.plan.layout import Chunk, Layout
from uprez_content.title.hints import GAIN_TICKS, RungHints
from uprez_content.title.playlists import WrittenRung

MOST_GAINS_PER_SEGMENT = 32
MOST_TEXT_SAMPLES, TICKS_PER_TEXT_SAMPLE = 4, 150
"""Of a stretch. A text model takes a tenth of a second for each."""


def middle_of_block(start: int, frames: int) -> int:
    return start + (min(GAIN_TICKS, frames - start) - 1) // 2


def hint_frames(layout: Layout, chunk: Chunk, effort: Effort) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Those for the gain, which is taken in the middle of blocks, and those of them for VMAF."""
    gain, vmaf = [], []
    for segment in (segment for segment in layout.segments if segment.start in chunk.frames):
        blocks = range(segment.start - segment.start % GAIN_TICKS, segment.stop, GAIN_TICKS)
        own = [at for start in blocks if (at := middle_of_block(start, layout.segments[-1].stop)) in segment]
        step = max(1, len(own) // effort.vmafs_per_segment)
        vmaf += own[step // 2 :: step][: effort.vmafs_per_segment]
        gain += own[:: max(effort.blocks_per_gain, math.ceil(len(own) / MOST_GAINS_PER_SEGMENT))]
    return tuple(gain), tuple(vmaf)


def unsampled(starts: Sequence[int], end: int, sampled: Sequence[int]) -> tuple[int, ...]:
    """The middle frame of each stretch that has no sample."""
    stretches = (range(start, stop) for start, stop in pairwise([*starts, end]))
    return tuple(each[len(each) // 2] for each in stretches if not any(at in each for at in sampled))


def text_frames(starts: Sequence[int], end: int) -> tuple[int, ...]:
    """Where a text model is tried: evenly spread over each stretch."""
    frames = []
    for stretch in (range(start, stop) for start, stop in pairwise([*starts, end])):
        count = min(MOST_TEXT_SAMPLES, math.ceil(len(stretch) / TICKS_PER_TEXT_SAMPLE))
        frames += [stretch[len(stretch) * (2 * at + 1) // (2 * count)] for at in range(count)]
    return tuple(frames)


def text_strengths(scores: Scores) -> list[tuple[int, int]]:
    """Empty if a text model helps nowhere."""
    steps = [(first, round(strength)) for first, strength in sorted(scores["text"].items())]
    changes = [step for before, step in pairwise([(0, -1), *steps]) if step[1] != before[1]]
    return changes if any(strength for _, strength in changes) else []


def rung_hints(rung: WrittenRung, scores: Scores) -> RungHints:
    ends = np.cumsum([round(segment.duration_s * rung.fps) for segment in rung.segments]).tolist()
    plain, enhanced = scores.get("vmaf", {}), scores.get("vmaf_enhanced") or scores.get("vmaf", {})
    return RungHints(
        [segment.size_bytes for segment in rung.segments],
        _by_segment(plain, ends),
        _by_segment(enhanced, ends),
        _by_block(scores["gain"], ends[-1]),
        [(first, round(strength)) for first, strength in sorted(scores["strength"].items())]
        if scale_for(rung.size) > 1
        else [],
        text_strengths(scores),
    )


def _by_block(gains_db: dict[int, float], frames: int) -> list[int]:
    """In hundredths. A block that was not measured goes by its neighbours. A rung with no network has none."""
    if not gains_db:
        return []
    middles, measured = [middle_of_block(start, frames) for start in range(0, frames, GAIN_TICKS)], sorted(gains_db)
    return [round(100 * each) for each in np.interp(middles, measured, [gains_db[at] for at in measured]).tolist()]


def _by_segment(scores: dict[int, float], ends: list[int]) -> list[int]:
    """The mean of each segment's samples, in tenths. One that has none goes by its neighbours."""
    if not scores:
        return [0] * len(ends)
    owners = np.searchsorted(ends, list(scores), "right")
    sampled = np.unique(owners)
    means = np.bincount(owners, list(scores.values()))[sampled] / np.bincount(owners)[sampled]
    return [round(10 * score) for score in np.interp(range(len(ends)), sampled, means).tolist()]
