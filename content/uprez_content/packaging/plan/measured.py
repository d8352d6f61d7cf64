"""Plan a measured ladder: for each rate, the size and CRF that look best as the player will show them."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from uprez_content.codecs.families import CodecFamily
from uprez_content.codecs.tuning import MEASURED, SCREEN
from uprez_content.encode.budget import MIN_VIDEO_BPS, Budget, check_budget, divide_rate, too_low, true_audio_bps
from uprez_content.encode.ladder import RungPlan, size_at
from uprez_content.encode.rung_encoder import VideoCoding
from uprez_content.encode.source import viewing_size
from uprez_content.media.frame import Size
from uprez_content.media.probe import VideoInfo
from uprez_content.packaging.chunks.job import Job, Task
from uprez_content.packaging.chunks.resume import Result
from uprez_content.packaging.plan.allocation import Curves
from uprez_content.packaging.plan.first_pass import FirstPass, run_first_pass
from uprez_content.packaging.plan.rate_control import PEAK
from uprez_content.packaging.plan.segments import Layout
from uprez_content.packaging.plan.size_search import Candidate, SizeSearch, Trial
from uprez_content.packaging.plan.trials import Trials, steps_at
from uprez_content.packaging.settings import PackageSettings

AUTO_RATES_BPS = (40_000, 80_000, 150_000, 300_000, 600_000)
FALLBACK_RATES_BPS = (80_000, 220_000, 600_000)
SIDES = (72, 108, 144, 180, 216, 270, 360, 432, 540, 720)
MIN_SIZE_STEP = 1.1
"""A side closer than this to the source's own is not tried."""
VISIBLE_STEP = 1.5
"""`auto` leaves out a rung that gains fewer VMAF-NEG points than this on the one below."""
TRIAL_EFFORT = {"fast": "fast", "normal": "fast", "best": "normal"}


@dataclass(frozen=True)
class MeasuredPlan(RungPlan):
    curves: Curves = field(kw_only=True)


def budgets(info: VideoInfo, family: CodecFamily, fragments: int, settings: PackageSettings) -> list[Budget]:
    """From low to high. A rate that is too low is an error if the user asked for it."""
    rates_bps: Sequence[int] = AUTO_RATES_BPS if settings.is_auto else sorted({round(rate) for rate in settings.rates})
    rates_bps = FALLBACK_RATES_BPS if settings.is_fallback(family) else rates_bps
    divided = [divide_rate(rate_bps, family, info, fragments) for rate_bps in rates_bps]
    check_budget(divided[-1 if settings.is_auto else 0], family, info)
    return [budget for budget in divided if budget.video_bps >= MIN_VIDEO_BPS]


def measure_ladder(job: Job, layout: Layout, settings: PackageSettings, first_pass_share: float) -> list[RungPlan]:
    info, plans = job.info, list[RungPlan]()
    sizes = _sizes(info.picture_format.size)
    with job.part(first_pass_share):
        first_pass = run_first_pass(job, layout, settings.families[0], sizes)
    with contextlib.closing(Trials(job, first_pass, settings.effort)) as trials:
        for family in settings.families:
            preset = family.presets[TRIAL_EFFORT[settings.effort]]
            coding = VideoCoding(family, preset, sizes[0], info.picture_format, info.fps, layout.keyframe_interval)
            shapes = [
                *((size, MEASURED) for size in sizes),
                *([(sizes[-1], SCREEN)] if family.has_screen_tools else []),
            ]
            gains = {
                size: family.preset_gain(family.measured_preset(size, info.fps, settings.effort), preset)
                for size in sizes
            }
            search = SizeSearch(
                partial(trials.run, coding), [Candidate(*each, gains[each[0]]) for each in shapes], family
            )
            plans += _choose_rungs(job, search, first_pass, family, settings)
    return plans


def _choose_rungs(
    job: Job, search: SizeSearch, first_pass: FirstPass, family: CodecFamily, settings: PackageSettings
) -> Iterator[RungPlan]:
    below = None
    count = 0
    least = 2 if settings.is_fallback(family) else 1
    wanted = _with_true_audio(job, budgets(job.info, family, len(first_pass.layout.runs), settings), family)
    for budget in wanted:
        best = search.best_at(max(budget.video_bps, 1))
        if best is None:
            if not settings.is_auto or budget is wanted[-1]:
                raise too_low(budget, search.least_bps, family, job.info)
        elif not settings.is_auto or below is None or count < least or best.vmaf_neg >= below.vmaf_neg + VISIBLE_STEP:
            count += 1
            curves = _curves(first_pass, best, family, job.info.duration_s)
            yield MeasuredPlan(
                best.candidate.size,
                best.crf,
                round(PEAK * budget.total_bps),
                family,
                budget,
                best.candidate.content,
                curves=curves,
            )
            below = best


def _with_true_audio(job: Job, wanted: list[Budget], family: CodecFamily) -> list[Budget]:
    if job.info.audio_index is None:
        return wanted
    rates_bps = [round(budget.audio_bps) for budget in wanted]
    key = ("audio", family, rates_bps)
    with job.part(0):
        job.run([Task([key], lambda tick: [Result(true_audio_bps(rates_bps, family, job.info, tick))])], here=True)
    return [replace(budget, audio_bps=bps) for budget, bps in zip(wanted, job.result(key).fields, strict=True)]


def _curves(first_pass: FirstPass, trial: Trial, family: CodecFamily, duration_s: float) -> Curves:
    """With the bytes scaled so that the trial's CRFs would give the trial's rate."""
    curves = first_pass.curves(trial.candidate.size, family)
    expected_bytes = curves.bytes_at(steps_at(curves, first_pass, family, trial.crf)).sum()
    return replace(curves, sizes_bytes=curves.sizes_bytes * trial.video_bps / 8 * duration_s / expected_bytes)


def _sizes(source: Size) -> list[Size]:
    largest = viewing_size(source)
    return [*(size_at(source, side) for side in SIDES if side * MIN_SIZE_STEP <= min(largest)), largest]
