"""A session's quality of experience. Both forms are means over segments, and leave out the wait at the start."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Protocol

from uprez_player.log.records import Header, SegmentRecord

TOP_VMAF = 100.0
UNEVEN = 1.1


class Session(Protocol):
    header: Header
    segments: list[SegmentRecord]


def weights_of(durations_s: Sequence[float]) -> list[float]:
    """How much each segment's quality counts. On a grid all count alike, even a short last one."""
    if max(durations_s[:-1], default=0) <= UNEVEN * min(durations_s[:-1], default=0):
        return [1.0] * len(durations_s)
    return [duration_s * len(durations_s) / sum(durations_s) for duration_s in durations_s]


def qoe(qualities: Sequence[float], stall_s: float, top: float, weights: Sequence[float]) -> float:
    """Pensieve's form: quality, less its changes, less stalls. A second of stall costs one segment of the best."""
    total = sum(quality * weight for quality, weight in zip(qualities, weights, strict=True))
    return (total - sum(abs(b - a) for a, b in pairwise(qualities)) - top * stall_s) / len(qualities)


def _weights(log: Session, segments: Sequence[SegmentRecord]) -> list[float]:
    return weights_of([segment.duration_s if log.header.qoe_by_duration else 1 for segment in segments])


def _stall_s(log: Session) -> float:
    return sum(segment.stall_s for segment in log.segments)


def linear_qoe(log: Session) -> float:
    """Quality is the rung's bitrate, in Mbit/s."""
    rates = [segment.bitrate_bps / 1e6 for segment in log.segments]
    return qoe(
        rates,
        _stall_s(log),
        max([*rates, *(rung["bitrate_bps"] / 1e6 for rung in log.header.rungs)]),
        _weights(log, log.segments),
    )


def vmaf_qoe(log: Session) -> float | None:
    scored = [segment for segment in log.segments if segment.quality and "vmaf" in segment.quality]
    scores = [(segment.quality or {})["vmaf"] for segment in scored]
    return qoe(scores, _stall_s(log), TOP_VMAF, _weights(log, scored)) if scores else None


def start_cost(log: Session, by_vmaf: bool) -> float:
    """What the wait at the start would take off the QoE, were it a stall."""
    top = TOP_VMAF if by_vmaf else max(rung["bitrate_bps"] / 1e6 for rung in log.header.rungs)
    return float(top * log.segments[0].played_s / len(log.segments))
