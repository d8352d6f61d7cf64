"""Plan a lesson's rungs. Text keeps its resolution and one CRF, and the frame rate gives way first."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uprez_content.codecs.families import AV1, H264, CodecFamily
from uprez_content.codecs.tuning import SCREEN
from uprez_content.encode.budget import MIN_LESSON_BPS
from uprez_content.encode.ladder import SIDE_BY_RATE, TYPICAL_BPS
from uprez_content.encode.source import viewing_size
from uprez_content.encode.stills import EXACT, FULL, LONGEST_FRAME_S, THIN, Pace
from uprez_content.packaging.chunks.audio import Soundtrack
from uprez_content.packaging.chunks.job import Job
from uprez_content.packaging.costs import EFFORTS, LESSON_SHARES, SCREEN_SHARE_OF_COST
from uprez_content.packaging.plan.allocation import Curves, Floats, crf_steps
from uprez_content.packaging.plan.budgets import MeasuredPlan, allowances
from uprez_content.packaging.plan.keyframes import estimated_bytes
from uprez_content.packaging.plan.layout import Layout
from uprez_content.packaging.plan.rate_control import CEILING, TIGHT
from uprez_content.packaging.plan.scan import Scan
from uprez_content.packaging.plan.size_search import TYPICAL_SIDE
from uprez_content.packaging.settings import PackageSettings


class Aim(NamedTuple):
    """A rung takes less than its rate rather than go below the first CRF, and more rather than pass the second."""

    total_bps: int
    finest_crf: float
    coarsest_crf: float
    pace: Pace | None


AUTO_AIMS = {
    AV1: (Aim(22_000, 62, 63, THIN), Aim(90_000, 46, 56, FULL)),
    H264: (Aim(60_000, 35, 39, THIN),),
}
"""The lowest is 10 MB an hour. Past CRF 63, SVT-AV1 leaves out so much that new text is garbled."""
CAMERA_MOVED, CAMERA_SHARE, CAMERA_CRFS = 0.005, 0.7, 5
"""Where so many blocks move for this share of the time, the bits go to a speaker, and the CRF may go so much higher."""
SMALL_SIDE, CRFS_PER_HALVING = 720, {AV1: 9, H264: 0}
"""In a smaller picture, letters have few pixels to lose, so the CRF may go lower as far as the rate allows."""
ESTIMATE_CRFS = {AV1: 60, H264: 44}
"""At which the scan's estimate of the bytes holds."""
FULL_PACE_EXCESS = 1.5
PACES_FROM_CRFS = {AV1: {EXACT: 46, FULL: 52}, H264: {EXACT: 24, FULL: 29}}
"""A given rate pays for every change, at so many times the bytes, once it can do so at such a CRF."""
FASTEST_PRESETS = {AV1: "8", H264: "veryfast"}
"""SVT-AV1's faster ones lack the tools for text."""
CLIP_RATE_SHARE = 2
"""A film inside a lesson is softened to the size that suits so many times the rung's rate."""


def plan_lesson(
    job: Job, scan: Scan, layout: Layout, soundtrack: Soundtrack | None, settings: PackageSettings
) -> list[MeasuredPlan]:
    info, plans, size = job.info, [], viewing_size(job.info.picture_format.size)
    span_bytes = _span_bytes(scan, layout)
    for family in settings.families:
        aims = {aim.total_bps: aim for aim in _aims(family, settings, scan, min(size))}
        allowed = allowances(
            job, family, list(aims), soundtrack, len(layout.spans), MIN_LESSON_BPS, settings.is_auto, is_held=True
        )
        for allowance in allowed:
            aim, video_bps = aims[allowance.budget.total_bps], allowance.budget.video_bps
            pace = aim.pace or _affordable_pace(family, video_bps / 8 * info.duration_s / span_bytes.sum())
            fps = SCREEN_SHARE_OF_COST * _sent_fps(scan, pace, float(info.fps))
            is_lowest = allowance is allowed[0] and not settings.is_fallback(family)
            cores = (
                EFFORTS[settings.effort].lesson_cores
                * LESSON_SHARES["exact" if pace is EXACT else "lowest" if is_lowest else "other"]
            )
            presets = list(family.preset_table)
            preset = min(
                family.preset_within(cores, size, fps),
                FASTEST_PRESETS[family],
                key=presets.index,
            )
            clip_side = round(TYPICAL_SIDE * (CLIP_RATE_SHARE * video_bps / TYPICAL_BPS) ** SIDE_BY_RATE)
            content = SCREEN._replace(sparse=True, clip_side=clip_side) if pace is THIN else SCREEN
            curves = _curves(span_bytes * (1 if pace is THIN else FULL_PACE_EXCESS), layout, family, aim)
            plans.append(
                MeasuredPlan(
                    size,
                    aim.finest_crf,
                    family,
                    content,
                    preset,
                    **vars(allowance),
                    curves=curves,
                    pace=pace,
                    tolerance=CEILING if settings.is_auto and not is_lowest else TIGHT,
                    sent_share=fps / float(info.fps),
                )
            )
    return plans


def _aims(family: CodecFamily, settings: PackageSettings, scan: Scan, side: int) -> Sequence[Aim]:
    if settings.is_auto:
        finer = CRFS_PER_HALVING[family] * max(0, math.log2(SMALL_SIDE / side))
        coarser = CAMERA_CRFS if _moving_share(scan, CAMERA_MOVED) >= CAMERA_SHARE else 0
        return [
            aim._replace(finest_crf=aim.finest_crf - finer, coarsest_crf=aim.coarsest_crf + coarser)
            for aim in AUTO_AIMS[family]
        ]
    return [Aim(rate, min(family.log_rates), max(family.log_rates), None) for rate in settings.sorted_rates]


def _affordable_pace(family: CodecFamily, share_of_estimate: float) -> Pace:
    paces = PACES_FROM_CRFS[family].items()
    return next((pace for pace, crf in paces if FULL_PACE_EXCESS * _growth(family, crf) <= share_of_estimate), THIN)


def _sent_fps(scan: Scan, pace: Pace, fps: float) -> float:
    """About how many frames a second are left once they are held. A lossy source's noise stirs nearly all."""
    if pace is EXACT:
        return fps
    return 1 / LONGEST_FRAME_S + _moving_share(scan) * min(fps, pace.camera_fps)


def _moving_share(scan: Scan, least: float = 0) -> float:
    return statistics.fmean(look.moved > least for look in scan.looks)


def _span_bytes(scan: Scan, layout: Layout) -> Floats:
    keys, changes = estimated_bytes(scan.looks)
    starts, ticks = [span.start for span in layout.spans], [look.tick for look in scan.looks]
    firsts = np.minimum(np.searchsorted(ticks, starts), len(ticks) - 1)
    changes[firsts] = 0
    owners = np.searchsorted(starts, ticks, "right") - 1
    return np.asarray(100 + keys[firsts] + np.bincount(owners, changes, len(starts)), float)


def _growth(family: CodecFamily, crf: float) -> float:
    return float(np.exp(family.log_rate(crf) - family.log_rate(ESTIMATE_CRFS[family])))


def _curves(span_bytes: Floats, layout: Layout, family: CodecFamily, aim: Aim) -> Curves:
    crfs = crf_steps(family)
    crfs = crfs[crfs >= aim.finest_crf]
    readable = int(np.argmax(crfs <= aim.coarsest_crf))
    least = np.array([0 if layout.is_clip(span) else readable for span in layout.spans])
    return Curves(crfs, np.outer(span_bytes, [_growth(family, crf) for crf in crfs]), least_steps=least)
