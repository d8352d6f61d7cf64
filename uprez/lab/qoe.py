"""A session in a few numbers, and their table."""

from collections.abc import Sequence
from typing import Any

from uprez.lab.labels import abr_label, factors
from uprez_content.quality.scorer import ALL_METRICS, Means
from uprez_player.log.file import Log
from uprez_player.log.qoe import linear_qoe, vmaf_qoe


def mean_quality(log: Log) -> dict[str, float]:
    means = Means()
    for segment in log.segments:
        for metric, value in (segment.quality or {}).items():
            means.add(metric, value, segment.duration_ticks)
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
        "title": factors(log)["title"],
        "buffer_s": log.header.settings.get("buffer_s"),
    }


def decimals(name: str) -> int:
    return 4 if name.endswith(("ssim", "lpips")) else 3 if name in ("qoe_linear", "gain_db") else 2


def format_score(name: str, value: float | None) -> str:
    return "-" if value is None else f"{value:z.{decimals(name)}f}"


def run_table(runs: Sequence[dict[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """The header and the rows that show what `describe_run` found."""
    optional = (*ALL_METRICS, "gain_db", "oracle_share", "qoe_vmaf")
    scores = [name for name in optional if any(run.get(name) is not None for run in runs)]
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
