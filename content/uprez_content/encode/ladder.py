"""The rungs of a ladder of given sizes, how hard each is compressed, and what any rung is called."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TypeVar

import numpy as np

from uprez_content.codecs.families import AV1, H264, CodecFamily
from uprez_content.codecs.tuning import SHRUNK, UNTUNED, ContentTuning
from uprez_content.encode.budget import Budget
from uprez_content.media.frame import Frame, Size
from uprez_content.media.scale import resize, shrink
from uprez_content.system.errors import InputError
from uprez_content.system.validation import check_integer, check_list, check_number

DEFAULT_LADDER = (144, 180, 270)
SIDE_RANGE = (16, 4320)
# At one bitrate, more pixels at a coarser quantiser usually look better. So a low rung is only worth having if it
# is much cheaper than the next, and the low ones get the higher CRF.
CRF_BY_SIDE = {144: 28, 180: 26, 270: 24}
AV1_CRF_BY_H264_CRF = {1: 1, 12: 10, 24: 38, 28: 47, 36: 63, 51: 70}
"""Pairs that look alike on the training footage."""
SMALL_AV1_PRESETS = {"fast": "7", "normal": "4", "best": "2"}
"""A ladder of small sizes needs no trials and has few pixels, so it can spend the time on fewer bits."""
CAP_BPS_AT_270P30 = 600_000
CAP_EXPONENT = 1.2
"""Below 270p the cap falls faster than the pixel count, as the CRF rises."""
USUAL_SHARE_OF_CAP = 0.5
CAP_RANGE_BPS = (32_000, 100_000_000)
TYPICAL_BPS, SIDE_BY_RATE = 100_000, 0.35
"""The best size for a video grows about as this power of its rate."""
MIN_HALVED_FPS = 23.9
MAX_RATE_BPS = 100_000_000
MAX_RATES = 16

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class RungPlan:
    size: Size
    crf: float
    family: CodecFamily = H264
    content: ContentTuning = UNTUNED
    preset: str = ""
    suffix: str = ""

    @property
    def name(self) -> str:
        return f"{min(self.size)}p{self.suffix}"


@dataclass(frozen=True)
class SizePlan(RungPlan):
    """A rung of a given size, at one CRF."""

    cap_bps: int = field(kw_only=True)


@dataclass(frozen=True)
class RatePlan(RungPlan):
    """A rung of a given rate. Its CRF is only where rate control starts from."""

    budget: Budget = field(kw_only=True)


_Plan = TypeVar("_Plan", bound=RungPlan)


def parse_ladder(text: str) -> list[int]:
    parts = [part for part in re.split(r"[,;\s]+", text.strip().lower()) if part]
    if not parts or not all(re.fullmatch(r"[0-9]{1,6}p?", part) for part in parts):
        raise InputError(f"the ladder {text!r} is not a list of short sides such as 144,180,270")
    return [int(part.removesuffix("p")) for part in parts]


def check_sides(sides: object) -> None:
    if isinstance(sides, str) or not isinstance(sides, Collection) or len(sides) == 0:
        raise InputError(f"a ladder needs one or more rungs, each from {SIDE_RANGE[0]} to {SIDE_RANGE[1]}")
    for side in sides:
        check_integer("the short side of a ladder's rung", side, *SIDE_RANGE)


def check_rates(rates_bps: Sequence[float], ladder: Sequence[int] | str) -> None:
    check_list("rates", rates_bps)
    for rate_bps in rates_bps:
        check_number("a rate in bits a second", rate_bps, above=0, most=MAX_RATE_BPS)
    if len(rates_bps) > MAX_RATES:
        raise InputError(f"a ladder can have up to {MAX_RATES} rates, not {len(rates_bps)}")
    if len(rates_bps) and tuple(ladder) != DEFAULT_LADDER:
        raise InputError("--rates chooses the rungs' sizes itself, so it cannot go with --ladder")


def size_at(source: Size, side: int) -> Size:
    """The source's shape, with this short side and even sides."""
    width, height = (2 * round(length * side / min(source) / 2) for length in source)
    return width, height


def scaled_for_rung(frame: Frame, size: Size, content: ContentTuning, is_clip: bool) -> Frame:
    """A film inside a lesson is softened to the size that suits the rate."""
    if is_clip and 0 < content.clip_side < min(size):
        return resize(shrink(frame, size_at(size, content.clip_side), content.lanczos), size)
    return shrink(frame, size, content.lanczos)


def plan_ladder(source: Size, fps: Fraction, sides: Sequence[int], crf: float | None = None) -> list[SizePlan]:
    """In H.264. A rung taller than the source becomes one at the source's own size."""
    check_sides(sides)
    if max(sides) > min(source):
        logger.warning("the source is only %dp, so no rung is larger than that", min(source))
    return [_plan(source, fps, side, crf) for side in sorted({min(side - side % 2, min(source)) for side in sides})]


def _plan(source: Size, fps: Fraction, side: int, crf: float | None) -> SizePlan:
    width, height = size_at(source, side)
    usual_crf = round(float(np.interp(side, list(CRF_BY_SIDE), list(CRF_BY_SIDE.values()))), 1)
    area = width * height / (480 * 270)
    cap_bps = CAP_BPS_AT_270P30 * area ** (CAP_EXPONENT if area < 1 else 0.8) * float(fps / 30) ** 0.5
    if crf is not None:
        cap_bps *= 2 ** ((usual_crf - crf) / 6)  # six CRF steps double the rate
    return SizePlan((width, height), usual_crf if crf is None else crf, cap_bps=round(np.clip(cap_bps, *CAP_RANGE_BPS)))


def in_av1(plan: SizePlan, source: Size) -> SizePlan:
    """The AV1 rung that looks like this H.264 one."""
    crf = np.interp(plan.crf, list(AV1_CRF_BY_H264_CRF), list(AV1_CRF_BY_H264_CRF.values()))
    return replace(plan, family=AV1, crf=float(crf), content=UNTUNED if plan.size == source else SHRUNK)


def with_usual_preset(plan: SizePlan, effort: str) -> SizePlan:
    """For a ladder of sizes."""
    is_cheap = plan.family is AV1 and min(plan.size) <= max(DEFAULT_LADDER)
    return replace(plan, preset=(SMALL_AV1_PRESETS if is_cheap else plan.family.presets)[effort])


def h264_crf_like(av1_crf: float) -> float:
    return float(np.interp(av1_crf, list(AV1_CRF_BY_H264_CRF.values()), list(AV1_CRF_BY_H264_CRF)))


def with_unique_names(plans: Sequence[_Plan]) -> list[_Plan]:
    """Rungs of a family that share a size add their rates (`360p-150k`), and H.264 beside AV1 adds `-h264`."""
    sharing = Counter((plan.family, plan.size) for plan in plans)
    is_mixed = len({plan.family for plan in plans}) > 1

    def suffix(plan: RungPlan) -> str:
        is_shared = sharing[plan.family, plan.size] > 1
        rate = f"-{plan.budget.total_bps / 1000:.10g}k" if is_shared and isinstance(plan, RatePlan) else ""
        return rate + (f"-{H264.name}" if is_mixed and plan.family is H264 else "")

    return [replace(plan, suffix=suffix(plan)) for plan in plans]


def measured_fps(source_fps: Fraction) -> Fraction:
    """On a thin link, the bits and the enhancement of every second frame are better spent on the others."""
    return measured_fps(source_fps / 2) if source_fps / 2 >= MIN_HALVED_FPS else source_fps
