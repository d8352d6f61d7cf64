"""Plan a measured ladder: for each rate, the size and CRF that look best as the player will show them."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import partial

from uprez_content.codecs.families import CodecFamily
from uprez_content.codecs.rung_encoder import FULL_SIZE, SCREEN, SHRUNK, VideoCoding
from uprez_content.media.frame import Size
from uprez_content.media.probe import VideoInfo
from uprez_content.packaging.budget import MIN_VIDEO_BPS, Budget, check_budget, divide_rate, too_low, with_true_audio
from uprez_content.packaging.first_pass import survey_title
from uprez_content.packaging.ladder import RungPlan, size_at
from uprez_content.packaging.rate_control import PEAK, Allocation, RateTarget
from uprez_content.packaging.samples import viewing_size
from uprez_content.packaging.settings import PackageSettings
from uprez_content.packaging.size_search import Candidate, SizeSearch
from uprez_content.packaging.trials import run_trial
from uprez_content.system.cores import usable_cores
from uprez_content.system.progress import Progress

AUTO_RATES_BPS = (40_000, 80_000, 150_000, 300_000, 600_000)
SIDES = (72, 108, 144, 180, 216, 270, 360, 432, 540, 720)
MIN_SIZE_STEP = 1.1
"""A side closer than this to the source's own is not tried."""
VISIBLE_STEP = 1.5
"""`auto` leaves out a rung that gains fewer VMAF-NEG points than this on the one below."""
MIN_HALVED_FPS = 23.9
TRIAL_EFFORT = {"fast": "fast", "normal": "fast", "best": "normal"}


def measured_fps(source_fps: Fraction) -> Fraction:
    """On a thin link, the bits and the enhancement of every second frame are better spent on the others."""
    return measured_fps(source_fps / 2) if source_fps / 2 >= MIN_HALVED_FPS else source_fps


def budgets(info: VideoInfo, family: CodecFamily, interval: int, settings: PackageSettings) -> list[Budget]:
    """From low to high. A rate that is too low is an error if the user asked for it."""
    rates_bps = AUTO_RATES_BPS if settings.is_auto else sorted({round(rate) for rate in settings.rates})
    divided = [divide_rate(rate_bps, family, info, interval) for rate_bps in rates_bps]
    check_budget(divided[-1 if settings.is_auto else 0], family, info)
    return [budget for budget in divided if budget.video_bps >= MIN_VIDEO_BPS]


def measure_ladder(info: VideoInfo, interval: int, settings: PackageSettings, progress: Progress) -> list[RungPlan]:
    plans: list[RungPlan] = []
    candidates = _candidates(info.picture_format.size)
    # The excerpts close before the pool waits for its threads, which ends them at once after an interrupt.
    with ThreadPoolExecutor(usable_cores()) as pool, contextlib.ExitStack() as stack:
        survey = survey_title(info, settings.families[0], interval, settings.effort, stack, progress)
        for family in settings.families:
            preset = family.presets[TRIAL_EFFORT[settings.effort]]
            coding = VideoCoding(family, preset, candidates[0].size, info.picture_format, info.fps, interval)
            search = SizeSearch(partial(run_trial, survey, coding, pool), candidates, family)
            plans += _choose_rungs(search, survey.allocation, info, coding, settings, progress)
    return plans


def _choose_rungs(
    search: SizeSearch,
    allocation: Allocation,
    info: VideoInfo,
    coding: VideoCoding,
    settings: PackageSettings,
    progress: Progress,
) -> Iterator[RungPlan]:
    family, below = coding.family, None
    wanted = with_true_audio(budgets(info, family, coding.keyframe_interval, settings), family, info)
    for done, budget in enumerate(wanted):
        progress(f"Trying {family.name} sizes for {info.path.name}", done, len(wanted))
        best = search.best_at(max(budget.video_bps, 1))
        if best is None:
            if not settings.is_auto or budget is wanted[-1]:
                raise too_low(budget, search.least_bps, family, info)
        elif not settings.is_auto or below is None or best.vmaf_neg >= below.vmaf_neg + VISIBLE_STEP:
            (size, content), cap_bps = best.candidate, round(PEAK * budget.total_bps)
            yield RungPlan(size, best.crf, cap_bps, family, RateTarget(budget, allocation), content)
            below = best


def _candidates(source: Size) -> list[Candidate]:
    largest = viewing_size(source)
    smaller = [Candidate(size_at(source, side), SHRUNK) for side in SIDES if side * MIN_SIZE_STEP <= min(largest)]
    return [*smaller, Candidate(largest, FULL_SIZE), Candidate(largest, SCREEN)]
