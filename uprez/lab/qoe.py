"""A session in a few numbers. Both QoE forms are means over segments, and leave out the wait at the start."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from uprez.lab.labels import abr_label
from uprez_content.quality.scorer import ALL_METRICS, Means
from uprez_player.log.file import Log
from uprez_player.log.records import SegmentRecord

TOP_VMAF = 100.0
UNEVEN = 1.1


def weights_of(durations_s: Sequence[float]) -> list[float]:
    """How much each segment's quality counts. On a grid all count alike, even a short last one."""
    if max(durations_s[:-1], default=0) <= UNEVEN * min(durations_s[:-1], default=0):
        return [1.0] * len(durations_s)
    return [duration_s * len(durations_s) / sum(durations_s) for duration_s in durations_s]


def qoe(qualities: Sequence[float], stall_s: float, top: float, weights: Sequence[float]) -> float:
    """Pensieve's form: quality, less its changes, less stalls. A second of stall costs one segment of the best."""
    total = sum(quality * weight for quality, weight in zip(qualities, weights, strict=True))
    return (total - sum(abs(b - a) for a, b in pairwise(qualities)) - top * stall_s) / len(qualities)


def _weights(log: Log, segments: Sequence[SegmentRecord]) -> list[float]:
    return weights_of([segment.duration_s if log.header.qoe_by_duration else 1 for segment in segments])


def _stall_s(log: Log) -> float:
    return sum(segment.stall_s for segment in log.segments)


def linear_qoe(log: Log) -> float:
    """Quality is the rung's bitrate, in Mbit/s."""
    rates = [segment.bitrate_bps / 1e6 for segment in log.segments]
    return qoe(
        rates,
        _stall_s(log),
        max([*rates, *(rung["bitrate_bps"] / 1e6 for rung in log.header.rungs)]),
        _weights(log, log.segments),
    )


def vmaf_qoe(log: Log) -> float | None:
    scored = [segment for segment in log.segments if segment.quality and "vmaf" in segment.quality]
    scores = [(segment.quality or {})["vmaf"] for segment in scored]
    return qoe(scores, _stall_s(log), TOP_VMAF, _weights(log, scored)) if scores else None


def mean_quality(log: Log) -> dict[str, float]:
    means = Means()
    for segment in log.segments:
        for metric, value in (segment.quality or {}).items():
            means.add(metric, value, segment.frames)
    return means.values()


def run_identity(log: Log) -> dict[str, Any]:
    """What a sweep varies."""
    settings = log.header.settings
    others = {key: settings.get(key) for key in ("schedule", "model", "sr_fps")}
    return {"trace": log.header.trace, "abr": abr_label(settings), **others}


def describe_run(log: Log) -> dict[str, Any]:
    return {
        **run_identity(log),
        **vars(log.summary or log.summarise()),
        "qoe_linear": linear_qoe(log),
        "qoe_vmaf": vmaf_qoe(log),
        **mean_quality(log),
    }


def decimals(name: str) -> int:
    return 4 if name.endswith(("ssim", "lpips")) else 3 if name == "qoe_linear" else 2


def format_score(name: str, value: float | None) -> str:
    return "-" if value is None else f"{value:z.{decimals(name)}f}"


def run_table(runs: Sequence[dict[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """The header and the rows that show what `describe_run` found."""
    scores = [name for name in (*ALL_METRICS, "qoe_vmaf") if any(run.get(name) is not None for run in runs)]
    scores += ["qoe_linear", *(["shortfall"] if any(run.get("shortfall") is not None for run in runs) else [])]
    header = ["kbit/s", "start s", "stall s", "switches", "dropped", "enhanced", *scores]
    rows = [
        [
            f"{run['mean_bitrate_bps'] / 1000:.0f}",
            f"{run['startup_s']:.2f}",
            f"{run['stall_s']:.1f}",
            str(run["switches"]),
            str(run["frames_dropped"]),
            f"{run['frames_enhanced'] / max(1, run['frames_shown']):.0%}",
            *(format_score(run.get(f"{name}_in") or name, run.get(name)) for name in scores),
        ]
        for run in runs
    ]
    return header, rows
