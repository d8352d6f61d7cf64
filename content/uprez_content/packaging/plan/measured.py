"""Plan a measured ladder: for each rate, the size and CRF that look best as the player will show them."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from uprez_content.codecs.families import CodecFamily
from uprez_content.codecs.tuning import MEASURED, SCREEN
from uprez_content.encode.budget import MIN_VIDEO_BPS, Budget, check_budget, divide_rate, too_low
from uprez_content.encode.ladder import RatePlan, size_at
from uprez_content.encode.rung_encoder import VideoCoding
from uprez_content.encode.source import viewing_size
from uprez_content.media.frame import Size
from uprez_content.media.probe import VideoInfo
from uprez_content.packaging.chunks.audio import EncodedAudio, audio_coding, encode_audio
from uprez_content.packaging.chunks.job import Job
from uprez_content.packaging.costs import EFFORTS
from uprez_content.packaging.plan.allocation import Curves
from uprez_content.packaging.plan.first_pass import FirstPass, run_first_pass
from uprez_content.packaging.plan.layout import Layout
from uprez_content.packaging.plan.size_search import Candidate, SizeSearch, Trial
from uprez_content.packaging.plan.trials import Trials, steps_at
from uprez_content.packaging.settings import PackageSettings

AUTO_RATES_BPS = (40_000, 90_000, 220_000, 600_000)
FALLBACK_RATES_BPS = (80_000, 220_000, 600_000)
SIDES = (72, 108, 144, 180, 216, 270, 360, 432, 540, 720)
MIN_SIZE_STEP = 1.1
"""A side closer than this to the source's own is not tried."""
VISIBLE_STEP = 1.5
"""`auto` leaves out a rung that gains fewer VMAF-NEG points than this on the one below."""
FALLBACK_EXCESS = 1.8
"""H.264 needs about so many times AV1's bits, so its best size is AV1's at that much less."""
MIN_RATE_STEP = 1.5
SOURCE_SHARE = 0.93
"""Of the source's own rate: the most that a rung aims at, with room for rate control to miss."""


@dataclass(frozen=True)
class MeasuredPlan(RatePlan):
    curves: Curves = field(kw_only=True)


def budgets(info: VideoInfo, family: CodecFamily, fragments: int, settings: PackageSettings) -> list[Budget]:
    """From low to high. A rate that is too low is an error if the user asked for it."""
    rates_bps: Sequence[int] = AUTO_RATES_BPS if settings.is_auto else sorted({round(rate) for rate in settings.rates})
    rates_bps = FALLBACK_RATES_BPS if settings.is_fallback(family) else rates_bps
    divided = [divide_rate(rate_bps, family, info, fragments) for rate_bps in rates_bps]
    check_budget(divided[-1 if settings.is_auto else 0], family, info)
    return [budget for budget in divided if budget.video_bps >= MIN_VIDEO_BPS]


def measure_ladder(job: Job, layout: Layout, settings: PackageSettings) -> list[MeasuredPlan]:
    info, effort, plans = job.info, EFFORTS[settings.effort], list[MeasuredPlan]()
    sizes = _sizes(info.picture_format.size)
    first_pass = run_first_pass(job, layout, settings.families[0], sizes, effort.first_pass_side)
    with contextlib.closing(Trials(job, first_pass, effort.excerpts)) as trials:
        for family in settings.families:
            preset = family.presets[effort.trial_effort]
            coding = VideoCoding(family, preset, sizes[0], info.picture_format, info.fps, layout.keyframe_interval)
            candidates = [Candidate(size, MEASURED) for size in sizes]
            candidates += [Candidate(sizes[-1], SCREEN)] if family.has_screen_tools else []
            search = SizeSearch(partial(trials.run, coding), candidates, family)
            plans += _choose_rungs(job, search, first_pass, coding, settings, plans)
    return plans


def _choose_rungs(
    job: Job,
    search: SizeSearch,
    first_pass: FirstPass,
    trial: VideoCoding,
    settings: PackageSettings,
    planned: Sequence[MeasuredPlan],
) -> list[MeasuredPlan]:
    info, family, below, plans = job.info, trial.family, None, list[MeasuredPlan]()
    wanted = affordable_budgets(job, budgets(info, family, len(first_pass.layout.spans), settings), family, settings)
    shares = EFFORTS[settings.effort].shares([budget.total_bps for budget in wanted], settings.is_fallback(family))
    spare = 0.0
    for budget, share in zip(wanted, shares, strict=True):
        preset_for = partial(family.preset_within, share + spare, fps=info.fps)
        side = _side_like(planned, budget.video_bps / FALLBACK_EXCESS) if settings.is_fallback(family) else None
        best = search.best_at(max(budget.video_bps, 1), partial(_preset_gain, trial, preset_for), side)
        if best is None:
            if not settings.is_auto or (budget is wanted[-1] and not plans):
                raise too_low(budget, search.least_bps, family, info)
        elif not settings.is_auto or below is None or best.vmaf_neg >= below.vmaf_neg + VISIBLE_STEP:
            size, content = best.candidate
            curves = _curves(first_pass, best, family, info.duration_s)
            plans.append(MeasuredPlan(size, best.crf, family, content, preset_for(size), budget=budget, curves=curves))
            spare = max(0, share + spare - family.cores(plans[-1].preset, size, info.fps))
            below = best
    return plans


def _preset_gain(trial: VideoCoding, preset_for: Callable[[Size], str], size: Size) -> float:
    return trial.family.preset_gain(preset_for(size), trial.preset)


def _side_like(plans: Sequence[MeasuredPlan], video_bps: float) -> float:
    log_rates, log_sides = np.log([(max(1, plan.budget.video_bps), min(plan.size)) for plan in plans]).T
    return math.exp(np.interp(math.log(max(1, video_bps)), log_rates, log_sides))


def affordable_budgets(job: Job, wanted: list[Budget], family: CodecFamily, settings: PackageSettings) -> list[Budget]:
    """With the audio's true rate. No rung is dearer than the source: `auto` ends at the first that would be."""
    codings = [audio_coding(job.info, family, budget.total_bps) for budget in wanted]
    encode_audio(job, codings)
    source_bps, kept = SOURCE_SHARE * 8 * job.info.path.stat().st_size / job.info.duration_s, list[Budget]()
    for budget, coding in zip(wanted, codings, strict=True):
        audio_bps = job.result(coding.name, EncodedAudio).rate_bps(job.info.duration_s) if coding else 0
        most_bps = max(source_bps, audio_bps + budget.container_bps + MIN_VIDEO_BPS)
        if settings.is_auto and kept and most_bps < MIN_RATE_STEP * (kept[-1].total_bps - kept[-1].unused_bps):
            break
        kept.append(replace(budget, audio_bps=audio_bps, unused_bps=max(0, budget.total_bps - most_bps)))
    return kept


def _curves(first_pass: FirstPass, trial: Trial, family: CodecFamily, duration_s: float) -> Curves:
    """With the bytes scaled so that the trial's CRFs would give the trial's rate."""
    curves = first_pass.curves(trial.candidate.size, family)
    expected_bytes = curves.bytes_at(steps_at(curves, first_pass, family, trial.crf)).sum()
    return replace(curves, sizes_bytes=curves.sizes_bytes * trial.video_bps / 8 * duration_s / expected_bytes)


def _sizes(source: Size) -> list[Size]:
    largest = viewing_size(source)
    return [*(size_at(source, side) for side in SIDES if side * MIN_SIZE_STEP <= min(largest)), largest]
