"""The rates of a measured ladder, and what each leaves for its video once its audio has been encoded."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from uprez_content.codecs.families import CodecFamily
from uprez_content.encode.budget import Budget, divide_rate, too_low
from uprez_content.encode.ladder import RatePlan
from uprez_content.encode.stills import Pace
from uprez_content.packaging.chunks.audio import (
    AudioCoding,
    EncodedAudio,
    Soundtrack,
    audio_coding,
    encode_audio,
    shared_coding,
)
from uprez_content.packaging.chunks.job import Job
from uprez_content.packaging.plan.allocation import Curves
from uprez_content.packaging.plan.rate_control import Tolerance

SOURCE_SHARE = 0.93
"""Of the source's own rate: the most that a rung aims at, with room for rate control to miss."""
MIN_RATE_STEP = 1.5
"""Where the source's rate holds a rung back, `auto` keeps it only if it is so many times the one below."""

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Allowance:
    budget: Budget
    audio: AudioCoding | None
    shares_audio: bool


@dataclass(frozen=True, kw_only=True)
class MeasuredPlan(RatePlan, Allowance):
    curves: Curves
    tolerance: Tolerance
    pace: Pace | None = None
    """In a lesson, whose frames are held."""
    sent_share: float = 1.0
    """The work that is then left, of that for a frame at every tick."""


def allowances(
    job: Job,
    family: CodecFamily,
    rates_bps: Sequence[int],
    shared: Soundtrack | None,
    fragments: int,
    least_video_bps: float,
    is_auto: bool,
    is_held: bool = False,
) -> list[Allowance]:
    """From low to high. No rung is dearer than the source. A rate that is too low is an error if the user gave it.

    `shared` is the soundtrack, if the rungs share a rendition of it. The index of held frames counts as video.
    """
    info = job.info
    codings = [
        shared_coding(shared, family, rates_bps[0]) if shared else audio_coding(info, family, rate)
        for rate in rates_bps
    ]
    encode_audio(job, codings)
    source_bps, kept = SOURCE_SHARE * 8 * info.path.stat().st_size / info.duration_s, list[Allowance]()
    for rate_bps, coding in zip(rates_bps, codings, strict=True):
        budget = divide_rate(
            rate_bps, family, info, fragments, coding.container_bps if shared and coding else None, is_held
        )
        budget = replace(
            budget, audio_bps=job.result(coding.name, EncodedAudio).rate_bps(info.duration_s) if coding else 0
        )
        if budget.video_bps < least_video_bps:
            if not is_auto or (rate_bps == rates_bps[-1] and not kept):
                raise too_low(budget, least_video_bps, family, info)
            continue
        most_bps = max(source_bps, budget.audio_bps + budget.container_bps + least_video_bps)
        if is_auto and kept and most_bps < MIN_RATE_STEP * (kept[-1].budget.total_bps - kept[-1].budget.unused_bps):
            break
        if not is_auto and rate_bps > most_bps:
            logger.info("the %gk rung gets only %.0fk, since the source has no more", rate_bps / 1000, most_bps / 1000)
        budget = replace(budget, unused_bps=max(0, rate_bps - most_bps))
        kept.append(Allowance(budget=budget, audio=coding, shares_audio=shared is not None))
    return kept
