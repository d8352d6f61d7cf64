"""A live ladder. Nothing can be measured beforehand, so sizes go by the rate, and presets by the CPU."""

import math
from collections.abc import Sequence
from dataclasses import replace

from uprez_content.codecs.audio import SPEECH_ALONE, AudioCodec
from uprez_content.codecs.families import AV1, H264, CodecFamily
from uprez_content.codecs.tuning import SCREEN
from uprez_content.encode.budget import MIN_VIDEO_BPS, Budget, fragment_bps
from uprez_content.encode.ladder import (
    SIDE_BY_RATE,
    TYPICAL_BPS,
    USUAL_SHARE_OF_CAP,
    RatePlan,
    RungPlan,
    in_av1,
    plan_ladder,
    size_at,
    with_unique_names,
)
from uprez_content.live.feed import FeedFormat
from uprez_content.live.settings import Grid, LiveSettings
from uprez_content.media.audio.samples import SAMPLE_RATE
from uprez_content.system.errors import InputError

SIDES = (72, 108, 144, 180, 216, 270, 360, 432, 540, 720, 1080)
TYPICAL_SIDES = {AV1: 340, H264: 230}
"""At `TYPICAL_BPS` of video."""
LEAST_CRFS = {AV1: 20.0, H264: 18.0}
AV1_SHARE = 0.65
"""Of the rate that the same size gets in H.264."""
CORES_BY_PRESET = {
    AV1: {"7": 0.27, "8": 0.2, "9": 0.14, "10": 0.11},
    H264: {"medium": 0.11, "faster": 0.07, "veryfast": 0.045},
}
"""For 270p at 30 frames a second, on an ordinary core. From slow to fast."""
HURRIED_PRESETS = {AV1: "11", H264: "superfast"}
CPU_SHARE = 0.3
"""The encoders' share of the machine, which also decodes, scales and serves, and may run OBS."""
LESSON_SIDES = {0: 720, 70_000: 1080}
"""By the least rate of video. Below it, the keyframes of 1080p would leave nothing for what changes."""
LESSON_FPS = 6
"""About how many frames a second are left once they are held."""


def audio_codec(family: CodecFamily, is_lesson: bool) -> AudioCodec:
    return SPEECH_ALONE[family.audio] if is_lesson else family.audio


def _cores(plan: RungPlan, grid: Grid) -> float:
    fps = min(float(grid.fps), LESSON_FPS if plan.content.screen else math.inf)
    return CORES_BY_PRESET[plan.family][plan.preset] * math.prod(plan.size) / (480 * 270) * fps / 30


def plan_live(
    source: FeedFormat, grid: Grid, settings: LiveSettings, cores: int, is_lesson: bool = False
) -> list[RatePlan]:
    """By family, and from low to high. An easy picture takes less than its rate, and stays at its plan's CRF."""
    for family in settings.families:
        family.check_can_encode("the source", source.picture_format.size, source.fps)
    make = _for_lesson if is_lesson else _by_rates if len(settings.rates) else _by_sizes
    plans = [plan for family in settings.families for plan in make(source, grid, settings, family)]
    while not (fitted := _with_presets(plans, grid, CPU_SHARE * cores))[1] and len(settings.rates):
        largest = max(min(plan.size) for plan in plans)
        if largest <= (LESSON_SIDES[0] if is_lesson else TYPICAL_SIDES[AV1]):
            break
        size = size_at(source.picture_format.size, max(side for side in SIDES if side < largest))
        plans = [replace(plan, size=size) if min(plan.size) == largest else plan for plan in plans]
    return with_unique_names(fitted[0])


def _budget(total_bps: float, family: CodecFamily, source: FeedFormat, grid: Grid) -> Budget:
    packets_per_s = SAMPLE_RATE / family.audio.packet_samples if source.has_audio else 0
    container_bps = fragment_bps(family, float(grid.fps), packets_per_s, 1 / grid.part_s)
    return Budget(round(total_bps), family.audio.rate_for(total_bps) if source.has_audio else 0, container_bps)


def _by_rates(source: FeedFormat, grid: Grid, settings: LiveSettings, family: CodecFamily) -> list[RatePlan]:
    plans, own = [], source.picture_format.size
    for rate_bps in sorted(set(map(round, settings.rates))):
        budget = _budget(rate_bps, family, source, grid)
        side = min(*own, _camera_side(family, budget))
        plans.append(RatePlan(size_at(own, side), LEAST_CRFS[family], family, budget=budget))
    return plans


def _camera_side(family: CodecFamily, budget: Budget) -> int:
    if budget.video_bps < MIN_VIDEO_BPS:
        least_kbps = math.ceil((budget.total_bps - budget.video_bps + MIN_VIDEO_BPS) / 1000)
        raise InputError(f"{budget.total_bps / 1000:g} kbit/s is too low: in {family.name} a show needs {least_kbps}k")
    typical = TYPICAL_SIDES[family] * (budget.video_bps / TYPICAL_BPS) ** SIDE_BY_RATE
    return min(SIDES, key=lambda side: abs(math.log(side / typical)))


def _for_lesson(source: FeedFormat, grid: Grid, settings: LiveSettings, family: CodecFamily) -> list[RatePlan]:
    """All rungs have the same audio, since a switch between rates of speech would click."""
    plans, own, rates_bps = [], source.picture_format.size, sorted(set(map(round, settings.rates)))
    audio_bps = audio_codec(family, is_lesson=True).rate_for(rates_bps[0]) if source.has_audio else 0
    for rate_bps in rates_bps:
        budget = replace(_budget(rate_bps, family, source, grid), audio_bps=audio_bps)
        side = min(*own, max(side for least_bps, side in LESSON_SIDES.items() if least_bps <= max(0, budget.video_bps)))
        content = SCREEN._replace(clip_side=_camera_side(family, budget))
        plans.append(RatePlan(size_at(own, side), LEAST_CRFS[family], family, content, budget=budget))
    return plans


def _by_sizes(source: FeedFormat, grid: Grid, settings: LiveSettings, family: CodecFamily) -> list[RatePlan]:
    plans, own = [], source.picture_format.size
    for plan in plan_ladder(own, grid.fps, settings.ladder):
        video_bps = USUAL_SHARE_OF_CAP * plan.cap_bps * (AV1_SHARE if family is AV1 else 1)
        rest = _budget(video_bps, family, source, grid)
        budget = replace(rest, total_bps=math.ceil(video_bps + rest.audio_bps + rest.container_bps))
        plans.append(RatePlan(plan.size, in_av1(plan, own).crf if family is AV1 else plan.crf, family, budget=budget))
    return plans


def _presets(plan: RatePlan) -> list[str]:
    """SVT-AV1's faster ones lack the tools for text."""
    return list(CORES_BY_PRESET[plan.family])[: 2 if plan.content.screen and plan.family is AV1 else None]


def _with_presets(plans: Sequence[RatePlan], grid: Grid, cores: float) -> tuple[list[RatePlan], bool]:
    """The slowest presets that fit, or else the fastest; and whether they fit."""
    for step in range(max(map(len, CORES_BY_PRESET.values()))):
        chosen = [replace(plan, preset=_presets(plan)[: step + 1][-1]) for plan in plans]
        if sum(_cores(plan, grid) for plan in chosen) <= cores:
            return chosen, True
    return chosen, False
