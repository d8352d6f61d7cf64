import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from uprez.cli import options, terminal
from uprez.lab.batches import Row, with_possible_gains
from uprez.lab.csv_tables import BATCHES_START, named_batch_rows, segment_rows, to_csv
from uprez.lab.inputs import find_logs
from uprez.lab.labels import run_names
from uprez.lab.measure import BICUBIC_PREFIX, LANCZOS_PREFIX, PREFIXES, Measurement, measure
from uprez.lab.qoe import format_score, run_identity
from uprez.lab.reference import JudgedSize
from uprez_content.quality.scorer import parse_metrics
from uprez_content.system.atomic import refuse_other_kind, refuse_overwrite, refuse_shared_name, write_bytes
from uprez_content.system.errors import InputError, UprezError
from uprez_player.log.file import Log, read_log

logger = logging.getLogger(__name__)

_Results = dict[Path, tuple[Log, Measurement]]


def _measure_each(paths: Sequence[Path], score: Callable[[Log], Measurement]) -> _Results:
    """One bad log does not stop the rest."""
    results = {}
    for path in paths:
        try:
            log = read_log(path)
            results[path] = log, score(log)
        except UprezError as error:
            logger.warning("leaving out %s: %s", path, str(error).removeprefix(str(path)).lstrip(": "))
    return results


def _cells(result: Measurement, row: Row) -> dict[str, str]:
    metrics = [name for name in result.scores if not name.startswith((BICUBIC_PREFIX, LANCZOS_PREFIX))]
    return {m: "{} ({}, {})".format(*(format_score(m, row[prefix + m]) for prefix in PREFIXES)) for m in metrics}


def _print_segments(result: Measurement) -> None:
    rows = [
        [
            str(row["index"]),
            row["rung_name"],
            f"{row['frames_enhanced']}/{row['frames']}",
            *_cells(result, row).values(),
        ]
        for row in result.segments
    ]
    means = _cells(result, result.scores)
    terminal.print_table(["segment", "rung", "enhanced", *means], [*rows, ["mean", "", "", *means.values()]])


def _print_runs(results: _Results) -> None:
    names = run_names([log for log, _ in results.values()], [path.stem for path in results])
    means = [_cells(result, result.scores) for _, result in results.values()]
    terminal.print_table(["run", *means[0]], ([name, *row.values()] for name, row in zip(names, means, strict=True)))


def _as_json(result: Measurement) -> dict[str, Any]:
    return result.scores | {"frames": result.frames, "sampled_every": result.sampled_every, "segments": result.segments}


def _identity(path: Path, log: Log) -> Row:
    return {"log": str(path), **run_identity(log)}


@click.command("measure")
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=options.PATH)
@click.option("--reference", required=True, type=options.PATH, help="The video that the title was made from.")
@options.metrics(options.ALL_METRICS)
@options.size
@options.slow_every
@options.title
@click.option("--model", type=options.PATH, help="Where a model file that the log names is now.")
@click.option("--csv", "csv_path", type=options.PATH, help="Also write the segments as CSV.")
@click.option("--jsonl", "jsonl_path", type=options.PATH, help="Also write the segments as JSON Lines.")
@options.batches_csv
@options.json_flag
def command(
    logs: tuple[Path, ...],
    reference: Path,
    metrics: str,
    size: JudgedSize,
    every: int | None,
    title: Path | None,
    model: Path | None,
    csv_path: Path | None,
    jsonl_path: Path | None,
    batches_csv: Path | None,
    as_json: bool,
) -> None:
    """Score what the viewer saw, segment by segment, beside bicubic and Lanczos.

    Several logs, or a folder of them, give one row for each.
    """
    paths, chosen = find_logs(logs), parse_metrics(f"{metrics},psnr" if batches_csv else metrics)
    several = len(logs) > 1 or logs[0].is_dir()
    refuse_shared_name(csv_path, jsonl_path, batches_csv)
    for path, kind, start in (
        (csv_path, "segments", b"index,"),
        (jsonl_path, "segments", b'{"index"'),
        (batches_csv, "batches", BATCHES_START),
    ):
        if path:
            refuse_overwrite(path, *paths, reference)
            refuse_other_kind(path, f"an earlier table of {kind}", start)
    with terminal.progress() as progress:

        def score(log: Log) -> Measurement:
            result = measure(log, reference, chosen, size, every, title, progress, model=model)
            if not batches_csv:
                return result
            [batches] = with_possible_gains([log], [result.batches], gains_of)
            return replace(result, batches=batches)

        def gains_of(others: list[Log]) -> list[list[Row]]:
            return [measure(log, reference, ["psnr"], size, 1, title, progress, model=model).batches for log in others]

        results = _measure_each(paths, score) if several else {paths[0]: (log := read_log(paths[0]), score(log))}
    if not results:
        raise InputError("none of the logs could be measured")
    rows = [
        row | (_identity(path, log) if several else {})
        for path, (log, result) in results.items()
        for row in result.segments
    ]
    measured = [log for log, _ in results.values()]
    if csv_path:  # a simulated log's own sampled quality must not pass for a measured one
        simulates = segment_rows(measured, with_quality=False)
        write_bytes(csv_path, to_csv([row | more | row for row, more in zip(rows, simulates, strict=True)]))
    if batches_csv:
        named = [[row | {"log": str(path)} for row in result.batches] for path, (_, result) in results.items()]
        write_bytes(batches_csv, to_csv(list(named_batch_rows(measured, named))))
    if jsonl_path:
        write_bytes(jsonl_path, "".join(json.dumps(row) + "\n" for row in rows).encode())
    _show(results, several, as_json)
    if len(results) < len(paths):
        raise InputError(f"{len(paths) - len(results)} of the {len(paths)} logs could not be measured")


def _show(results: _Results, several: bool, as_json: bool) -> None:
    _, first = next(iter(results.values()))
    if as_json:
        runs = [_identity(path, log) | _as_json(result) for path, (log, result) in results.items()]
        terminal.print_json({"runs": runs} if several else _as_json(first))
        return
    if several:
        _print_runs(results)
    else:
        _print_segments(first)
    print("In brackets: the same frames by bicubic, and by Lanczos.")
    terminal.print_sampling({name: step for _, each in results.values() for name, step in each.sampled_every.items()})
