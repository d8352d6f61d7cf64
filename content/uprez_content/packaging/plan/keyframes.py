"""Place a measured ladder's keyframes. Where little happens they are most of the bytes, so they go by bytes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from uprez_content.encode.screens import CALM_SHARE, LOOKS_PER_S, Look
from uprez_content.packaging.plan.layout import LONGEST_S, Layout, by_shots, split_evenly
from uprez_content.packaging.plan.scan import Scan

LONGEST_CALM_S, SHORTEST_SCREEN_S = 60, 4
SEEK_BYTES, SEEK_S = 90_000, 20
"""A seek loads its segment from the start. So the lowest rung's has about so many bytes, or seconds if that is more."""
KEY_BYTES_PER_DETAIL = 0.16
MOTION_SHARE = 0.12
"""What motion that goes on costs, beside a new picture. Both are for AV1 at the CRF of `auto`'s lowest rung."""
KEYS_SHARE, MOST_SQUEEZE = 0.3, 1.5
"""Keyframes take about that share of a rung. A lesson that would pass its rate is coded up to so much harder."""
SEEK_WORTH = 0.25
"""A keyframe that adds less than this share of its own size is worth it, for the quicker seeks."""
SHORTEST_CLIP_S = 4
"""A lesson that leaves its screen for less is only scrolling, or turning a page."""
CALM_TITLE_SHARE = 0.5

Floats = NDArray[np.float64]


def lay_out(scan: Scan, frames: int, fps: Fraction, lowest_bps: float) -> Layout:
    """`lowest_bps` is the lowest rung's video."""
    most_bytes = max(SEEK_BYTES, SEEK_S * lowest_bps / 8)
    if scan.is_lesson:
        clips = find_clips(scan, frames)
        most_bytes *= np.clip(
            8 * estimated_bytes(scan.looks)[1].sum() * float(fps) / frames / lowest_bps + KEYS_SHARE, 1, MOST_SQUEEZE
        )
        edges = [0, *(edge for clip in clips for edge in (clip.start, clip.stop)), frames]
        screens = [range(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if stop > start]
        spans = [span for screen in screens for span in _screen_spans(_looks_in(scan, screen), screen, fps, most_bytes)]
        cuts = [cut for cut in scan.cuts if any(cut in clip for clip in clips)]
        return replace(by_shots(frames, fps, cuts, scan.opens_still, spans), clips=clips)
    longest = math.floor(min(LONGEST_CALM_S, max(LONGEST_S, 8 * most_bytes / lowest_bps)) * fps)
    shots = [range(start, stop) for start, stop in pairwise([0, *scan.cuts, frames]) if stop - start > LONGEST_S * fps]
    calm = [shot for shot in shots if np.median([look.moved for look in _looks_in(scan, shot)]) < CALM_SHARE]
    is_calm = sum(map(len, calm)) >= CALM_TITLE_SHARE * frames
    spans = [span for shot in calm for span in split_evenly(shot, longest)] if is_calm else []
    return by_shots(frames, fps, scan.cuts, scan.opens_still, spans)


def _looks_in(scan: Scan, stretch: range) -> list[Look]:
    return [look for look in scan.looks if look.tick in stretch]


def find_clips(scan: Scan, frames: int) -> list[range]:
    """The stretches of a lesson that move and show no screen, such as a film. In doubt, a stretch may hold text."""
    ticks, clips, at = [*(look.tick for look in scan.looks), frames], [], 0
    for is_screen, group in groupby(scan.looks, lambda look: look.is_screen):
        moved = [look.moved for look in group]
        end = at + len(moved)
        if not is_screen and len(moved) >= SHORTEST_CLIP_S * LOOKS_PER_S and np.median(moved) >= CALM_SHARE / 2:
            # The first look at a screen is never calm, since the screen is new.
            clips.append(range(ticks[at], ticks[end - (end < len(scan.looks))]))
        at = end
    return clips


def estimated_bytes(looks: Sequence[Look]) -> tuple[Floats, Floats]:
    """Of each look, as a keyframe and as a change from the one before."""
    detail, new = (
        KEY_BYTES_PER_DETAIL * np.array(each, float)
        for each in ([look.detail for look in looks], [look.new_detail for look in looks])
    )
    going_on = np.minimum(new, np.maximum(np.append(0, new[:-1]), np.append(new[1:], 0)))
    return detail, new - (1 - MOTION_SHARE) * going_on


def _screen_spans(looks: Sequence[Look], screen: range, fps: Fraction, most_bytes: float) -> list[range]:
    """With the keyframes that add the fewest bytes, by dynamic programming: at best, where the slide changes."""
    if not looks:
        return [screen]
    keys, changes = estimated_bytes(looks)
    ticks = np.array([screen.start, *(look.tick for look in looks[1:]), screen.stop])
    spent, extra = np.append(0, changes.cumsum()), np.append(np.maximum(0, keys - changes) - SEEK_WORTH * keys + 1, 0)
    costs, before = np.zeros(len(ticks)), np.zeros(len(ticks), np.intp)
    for end in range(1, len(ticks)):
        starts = np.arange(min(end - 1, np.searchsorted(ticks, ticks[end] - float(LONGEST_CALM_S * fps))), end)
        sizes = keys[starts] + spent[end] - spent[starts + 1]
        # Neither limit can always be kept, so breaking one has a price.
        over = np.maximum(0, sizes - np.maximum(most_bytes, 2 * keys[starts]))
        short = ticks[end] - ticks[starts] < float(SHORTEST_SCREEN_S * fps)
        options = costs[starts] + 2 * over + most_bytes * short
        before[end], costs[end] = starts[options.argmin()], options.min() + extra[end]
    ends = [len(ticks) - 1]
    while ends[-1]:
        ends.append(int(before[ends[-1]]))
    return [range(start, stop) for start, stop in pairwise(ticks[ends[::-1]].tolist())]
