"""Which rungs a title gets, and how hard each is compressed."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from uprez_content.errors import InputError
from uprez_content.media.frame import Size

DEFAULT_LADDER = (144, 180, 270)
SIDE_RANGE = (16, 4320)
CRF_RANGE = (1, 51)
# At one bitrate, more pixels at a coarser quantiser usually look better. So a low rung is only worth having if it
# is much cheaper than the next, and the low ones get the higher CRF.
CRF_BY_SIDE = {144: 28, 180: 26, 270: 24}
CAP_BPS_AT_270P30 = 600_000
CAP_EXPONENT = 1.2
"""Below 270p the cap falls faster than the pixel count, as the CRF rises."""

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class RungPlan:
    size: Size
    crf: float
    cap_bps: int

    @property
    def name(self) -> str:
        return f"{min(self.size)}p"


def parse_ladder(text: str) -> list[int]:
    parts = [part for part in re.split(r"[,;\s]+", text.strip().lower()) if part]
    if not parts or not all(re.fullmatch(r"[0-9]{1,6}p?", part) for part in parts):
        raise InputError(f"the ladder {text!r} is not a list of short sides such as 144,180,270")
    return [int(part.removesuffix("p")) for part in parts]


def plan_ladder(source: Size, fps: Fraction, sides: Sequence[int], crf: float | None = None) -> list[RungPlan]:
    """A rung taller than the source becomes one at the source's own size."""
    if not sides or not all(SIDE_RANGE[0] <= side <= SIDE_RANGE[1] for side in sides):
        raise InputError(f"a ladder needs one or more rungs, each from {SIDE_RANGE[0]} to {SIDE_RANGE[1]}")
    if crf is not None and not CRF_RANGE[0] <= crf <= CRF_RANGE[1]:
        raise InputError(f"the CRF must be from {CRF_RANGE[0]} to {CRF_RANGE[1]}")
    if max(sides) > min(source):
        logger.warning("the source is only %dp, so no rung is larger than that", min(source))
    return [_plan(source, fps, side, crf) for side in sorted({min(side - side % 2, min(source)) for side in sides})]


def _plan(source: Size, fps: Fraction, side: int, crf: float | None) -> RungPlan:
    width, height = (2 * round(length * side / min(source) / 2) for length in source)
    usual_crf = round(float(np.interp(side, list(CRF_BY_SIDE), list(CRF_BY_SIDE.values()))), 1)
    area = width * height / (480 * 270)
    cap_bps = CAP_BPS_AT_270P30 * area ** (CAP_EXPONENT if area < 1 else 0.8) * float(fps / 30) ** 0.5
    if crf is not None:
        cap_bps *= 2 ** ((usual_crf - crf) / 6)  # six CRF steps double the rate
    return RungPlan((width, height), usual_crf if crf is None else crf, max(32_000, round(cap_bps)))
