"""Runs and segments as flat CSV, which `pandas.read_csv` takes as it is."""

import csv
import io
from collections.abc import Iterator, Sequence

from uprez.lab.batches import Row
from uprez.lab.labels import factors, rung_label
from uprez.lab.qoe import run_identity
from uprez_player.log.file import Log

RUNS_START, SEGMENTS_START = b"trace,abr,schedule,model,sr_fps,frames_shown", b"trace,abr,schedule,model,sr_fps,run,"
BATCHES_START = b"trace,abr,schedule,model,sr_fps,batch,"
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SETTINGS = ("buffer_s", "batch_frames", "threads", "cpu", "memory_mb", "title_extras", "window")
_SEGMENT_FIELDS = (
    *("start_s", "duration_s", "rung", "width", "height", "fps", "bitrate_bps", "bytes", "wasted_bytes"),
    *("requested_s", "download_s", "throughput_bps", "buffer_s", "played_s", "stall_s", "frames", "frames_enhanced"),
)


def to_csv(rows: Sequence[Row]) -> bytes:
    """A row may lack some columns. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _as_text(value) for key, value in row.items()} for row in rows)
    return text.getvalue().encode(errors="replace")


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def run_rows(logs: Sequence[Log], runs: Sequence[Row]) -> Iterator[Row]:
    """`runs` describe the logs. The frames of each model get a column."""
    models = sorted({model for run in runs for model in run["frames_by_model"]})
    for number, (log, run) in enumerate(zip(logs, runs, strict=True)):
        chosen = factors(log)
        yield (
            {key: value for key, value in run.items() if key != "frames_by_model"}
            | {"run": number, "link_mean_bps": log.header.link_mean_bps, "quality_every": log.header.quality_every}
            | {key: chosen.get(key) for key in _SETTINGS}
            | {f"frames_by_{model}": run["frames_by_model"].get(model, 0) for model in models}
        )


def named_batch_rows(logs: Sequence[Log], batches: Sequence[Sequence[Row]]) -> Iterator[Row]:
    for number, (log, rows) in enumerate(zip(logs, batches, strict=True)):
        for at, row in enumerate(rows):
            yield run_identity(log) | {"batch": at, "run": number} | row


def segment_rows(logs: Sequence[Log], with_quality: bool = True) -> Iterator[Row]:
    for number, log in enumerate(logs):
        for segment in log.segments:
            yield (
                run_identity(log)
                | {"run": number, "index": segment.index, "rung_name": rung_label(log, segment)}
                | {name: getattr(segment, name) for name in _SEGMENT_FIELDS}
                | (segment.quality if with_quality and segment.quality else {})
            )
