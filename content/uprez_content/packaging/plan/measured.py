"""Plan a measured ladder: for each rate, the size and CRF that look best as the player will show them."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from uprez_content.codecs.families import CodecFamily
from uprez_content.codecs.tuning import MEASURED, SCREEN
from uprez_content.encode.budget import MIN_VIDEO_BPS, too_low
from uprez_content.encode.ladder import size_at
from uprez_content.encode.rung_encoder import VideoCoding
from uprez_content.encode.source import viewing_size
from uprez_content.media.frame import Size
from uprez_content.packaging.chunks.audio import Soundtrack
from uprez_content.packaging.chunks.job import Job
from uprez_content.packaging.costs import EFFORTS
from uprez_content.packaging.plan.allocation import Curves
from uprez_content.packaging.plan.budgets import Allowance, MeasuredPlan, allowances
from uprez_content.packaging.plan.first_pass import FirstPass, run_first_pass
from uprez_content.packaging.plan.layout import Layout
from uprez_content.packaging.plan.rate_control import LOOSE, TIGHT
from uprez_content.packaging.plan.size_search import Candidate, SizeSearch, Trial
from uprez_content.packaging.plan.trials import Trials, steps_at
from uprez_content.packaging.settings import PackageSettings

SIDES = (72, 108, 144, 180, 216, 270, 360, 432, 540, 720)
MIN_SIZE_STEP = 1.1
"""A side closer than this to the source's own is not tried."""
VISIBLE_STEP = 1.5
"""`auto` leaves out a rung that gains fewer VMAF-NEG points than this on the one below."""
FALLBACK_EXCESS = 1.8
"""H.264 needs about so many times AV1's bits, so its best size is AV1's at that much less."""


def measure_ladder(
    job: Job, layout: Layout, speech: Soundtrack | None, settings: PackageSettings
) -> list[MeasuredPlan]:
    """With `speech`, the rungs share their audio."""
    info, effort, plans = job.info, EFFORTS[settings.effort], list[MeasuredPlan]()
    allowed = {
        family: allowances(
            job,
            family,
            _rates_bps(family, settings, layout.is_long and speech is not None),
            speech,
            len(layout.spans),
            MIN_VIDEO_BPS,
            settings.is_auto,
        )
        for family in settings.families
    }
    sizes = _sizes(info.picture_format.size)
    first_pass = run_first_pass(job, layout, settings.families[0], sizes, effort.first_pass_side)
    with contextlib.closing(Trials(job, first_pass, effort.excerpts)) as trials:
        for family in settings.families:
            preset = family.presets[effort.trial_effort]
            coding = VideoCoding(family, preset, sizes[0], info.picture_format, info.fps, layout.keyframe_interval)
            candidates = [Candidate(size, MEASURED) for size in sizes]
            candidates += [Candidate(sizes[-1], SCREEN)] if family.has_screen_tools else []
            search = SizeSearch(partial(trials.run, coding), candidates, family)
            plans += _choose_rungs(job, search, first_pass, family, allowed[family], settings, plans)
    return plans


def _rates_bps(family: CodecFamily, settings: PackageSettings, is_talk: bool) -> Sequence[int]:
    if not settings.is_auto:
        return settings.sorted_rates
    rates = EFFORTS[settings.effort].rates
    return rates.fallback if settings.is_fallback(family) else rates.talk if is_talk else rates.usual


def _choose_rungs(
    job: Job,
    search: SizeSearch,
    first_pass: FirstPass,
    family: CodecFamily,
    allowed: Sequence[Allowance],
    settings: PackageSettings,
    planned: Sequence[MeasuredPlan],
) -> list[MeasuredPlan]:
    info, effort = job.info, EFFORTS[settings.effort]
    is_fallback = settings.is_fallback(family)
    chosen: list[tuple[Allowance, Trial]] = []
    for allowance in allowed:
        budget = allowance.budget
        side = _side_like(planned, budget.video_bps / FALLBACK_EXCESS) if is_fallback else None
        worth = partial(effort.worth, family, fps=info.fps, rate_bps=budget.total_bps)
        best = search.best_at(max(budget.video_bps, 1), worth, side)
        if best is None:
            if not settings.is_auto or (allowance is allowed[-1] and not chosen):
                raise too_low(budget, search.least_bps, family, info)
        elif not (settings.is_auto and chosen) or best.vmaf_neg >= chosen[-1][1].vmaf_neg + VISIBLE_STEP:
            chosen.append((allowance, best))
    rungs = [(best.candidate.size, allowance.budget.total_bps) for allowance, best in chosen]
    return [
        MeasuredPlan(
            best.candidate.size,
            best.crf,
            family,
            best.candidate.content,
            preset,
            **vars(allowance),
            curves=_curves(first_pass, best, family, info.duration_s),
            tolerance=LOOSE if settings.is_auto else TIGHT,
        )
        for (allowance, best), preset in zip(chosen, effort.presets(family, rungs, info.fps, is_fallback), strict=True)
    ]


def _side_like(plans: Sequence[MeasuredPlan], video_bps: float) -> float:
    log_rates, log_sides = np.log([(max(1, plan.budget.video_bps), min(plan.size)) for plan in plans]).T
    return math.exp(np.interp(math.log(max(1, video_bps)), log_rates, log_sides))


def _curves(first_pass: FirstPass, trial: Trial, family: CodecFamily, duration_s: float) -> Curves:
    """With the bytes scaled so that the trial's CRFs would give the trial's rate."""
    curves = first_pass.curves(trial.candidate.size, family)
    expected_bytes = curves.bytes_at(steps_at(curves, first_pass, family, trial.crf)).sum()
    return replace(curves, sizes_bytes=curves.sizes_bytes * trial.video_bps / 8 * duration_s / expected_bytes)


def _sizes(source: Size) -> list[Size]:
    largest = viewing_size(source)
    return [*(size_at(source, side) for side in SIDES if side * MIN_SIZE_STEP <= min(largest)), largest]
