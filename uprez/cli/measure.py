import csv
import io
import json
from pathlib import Path
from typing import Any

import click

from uprez.cli import options, terminal
from uprez.lab.measure import BICUBIC_PREFIX, Measurement, measure
from uprez.lab.qoe import format_score
from uprez.lab.reference import JudgedSize
from uprez_content.atomic import refuse_other_kind, refuse_overwrite, refuse_shared_name, write_bytes
from uprez_content.quality.scorer import parse_metrics


def _as_csv(rows: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _print(result: Measurement) -> None:
    metrics = [name for name in result.scores if not name.startswith(BICUBIC_PREFIX)]

    def cells(row: dict[str, Any]) -> list[str]:
        return [f"{format_score(m, row[m])} ({format_score(m, row[BICUBIC_PREFIX + m])})" for m in metrics]

    rows = [
        [str(row["index"]), f"{row['rung']}p", f"{row['frames_enhanced']}/{row['frames']}", *cells(row)]
        for row in result.segments
    ]
    terminal.print_table(["segment", "rung", "enhanced", *metrics], [*rows, ["mean", "", "", *cells(result.scores)]])
    print("In brackets: the same frames by bicubic.")
    terminal.print_sampling(result.sampled_every)


@click.command("measure")
@click.argument("log", type=options.PATH)
@click.option("--reference", required=True, type=options.PATH, help="The video that the title was made from.")
@options.metrics(options.ALL_METRICS)
@options.size
@options.slow_every
@options.title
@click.option("--csv", "csv_path", type=options.PATH, help="Also write the segments as CSV.")
@click.option("--jsonl", "jsonl_path", type=options.PATH, help="Also write the segments as JSON Lines.")
@options.json_flag
def command(
    log: Path,
    reference: Path,
    metrics: str,
    size: JudgedSize,
    every: int | None,
    title: Path | None,
    csv_path: Path | None,
    jsonl_path: Path | None,
    as_json: bool,
) -> None:
    """Score what the viewer saw, segment by segment, beside bicubic."""
    refuse_shared_name(csv_path, jsonl_path)
    for path, start in ((csv_path, b"index,"), (jsonl_path, b'{"index"')):
        if path:
            refuse_overwrite(path, log, reference)
            refuse_other_kind(path, "an earlier table of segments", start)
    with terminal.progress() as progress:
        result = measure(log, reference, parse_metrics(metrics), size, every, title, progress)
    if csv_path:
        write_bytes(csv_path, _as_csv(result.segments).encode())
    if jsonl_path:
        write_bytes(jsonl_path, "".join(json.dumps(row) + "\n" for row in result.segments).encode())
    if as_json:
        terminal.print_json(
            result.scores
            | {"frames": result.frames, "sampled_every": result.sampled_every, "segments": result.segments}
        )
    else:
        _print(result)
