import itertools
import logging
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from uprez.cli import options, terminal
from uprez.lab.batches import Row, batch_rows, with_possible_gains
from uprez.lab.csv_tables import (
    BATCHES_START,
    RUNS_START,
    SEGMENTS_START,
    named_batch_rows,
    run_rows,
    segment_rows,
    to_csv,
)
from uprez.lab.inputs import load_traces
from uprez.lab.labels import differing, factors
from uprez.lab.log_folder import prepare_log_output, write_logs
from uprez.lab.pairs import PAIRS_CAPTION, Pair, compare_pairs, pair_means, pair_table
from uprez.lab.qoe import run_table
from uprez.lab.reference import JudgedSize
from uprez.lab.simulate import simulate
from uprez.lab.sweep import Run, describe_runs, policy_caption, policy_means, policy_table
from uprez.lab.table import QualityTable
from uprez_content.quality.scorer import parse_metrics
from uprez_content.system.atomic import refuse_other_kind, refuse_shared_name, write_bytes
from uprez_content.system.progress import Progress
from uprez_player.enhance.schedule import ORACLE
from uprez_player.log.file import Log
from uprez_player.settings import Settings

_LIST_COMMA = re.compile(r",(?![^()]*\))")
"""One that is not among a policy's parameters."""

logger = logging.getLogger(__name__)


def _is_file(text: str) -> bool:
    return os.path.isfile(text)  # noqa: PTH113 - Path.is_file raises for text that is too long for a name


def _names(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> list[str]:
    """A value may be a list with commas, unless it names a file."""
    lists = ([value] if _is_file(value.partition(":")[0]) else _LIST_COMMA.split(value) for value in values)
    return list(dict.fromkeys(itertools.chain(*lists)))


def _numbers(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> list[float | None]:
    numbers = (options.POSITIVE.convert(part, param, ctx) for value in values for part in value.split(","))
    return list(dict.fromkeys(numbers)) or [None]


def _model_for(schedule: str, model: str, schedules: Sequence[str]) -> str:
    """Beside other schedulers, those that choose among models are not held to the preset's."""
    is_presets = click.get_current_context().get_parameter_source("model") is ParameterSource.DEFAULT_MAP
    return Settings.model if is_presets and len(schedules) > 1 and schedule in (Settings.schedule, ORACLE) else model


def _batches(
    logs: Sequence[Log], tables: Sequence[QualityTable], progress: Progress, **workers: Any
) -> list[list[Row]]:
    """The logs come title by title, as the tables do."""
    if not tables:
        logger.warning("without --reference, the batches have no measured gain")
        return [batch_rows(log, itertools.repeat({})) for log in logs]
    rows, count = [], len(logs) // len(tables)
    for at, table in enumerate(tables):
        own, gains_alone = logs[at * count : (at + 1) * count], replace(table, metrics=["psnr"])
        scored = table.batches(own, progress, **workers)
        rows += with_possible_gains(own, scored, partial(gains_alone.batches, progress=progress, **workers))
    return rows


def _print(logs: Sequence[Log], runs: Sequence[Run], pairs: Sequence[Pair]) -> None:
    everything = list(map(factors, logs))
    varying = differing(everything)
    keys = list(dict.fromkeys(["trace", "abr", "schedule", *varying[0]]))
    header, rows = run_table(runs)
    chosen = (whole | short for whole, short in zip(everything, varying, strict=True))
    named = ([*(each[key] for key in keys), *row] for each, row in zip(chosen, rows, strict=True))
    terminal.print_table([*keys, *header], named, text_columns=len(keys))
    if len({(run["title"], run["trace"]) for run in runs}) > 1:
        print()
        terminal.print_table(*policy_table(runs))
        print(policy_caption(runs))
        if pairs:
            print()
            terminal.print_table(*pair_table(runs, pairs), text_columns=2)
            print(PAIRS_CAPTION)


@click.command("simulate", cls=options.ManyValues)
@click.argument("titles", metavar="LIBRARY/NAME...", nargs=-1, required=True, type=options.PATH)
@click.option("--trace", "traces", multiple=True, required=True, help=f"{options.TRACE_HELP} Or a folder of traces.")
@options.link
@click.option(
    "--abr",
    multiple=True,
    default=[Settings.abr],
    callback=_names,
    help=f"{options.ABR_HELP} Or optimal: the best QoE that knowing the trace allows.",
)
@click.option(
    "--schedule",
    multiple=True,
    default=[Settings.schedule],
    callback=_names,
    help=f"{options.SCHEDULE_HELP} Or oracle: the most that knowing each batch's true gain allows.",
)
@click.option("--model", multiple=True, default=[Settings.model], callback=_names, help=options.MODEL_HELP)
@click.option("--sr-fps", multiple=True, callback=_numbers, metavar="NUMBER", help=options.SR_FPS_HELP)
@click.option(
    "--buffer",
    "buffers_s",
    multiple=True,
    default=[str(Settings.buffer_s)],
    callback=_numbers,
    metavar="NUMBER",
    help=options.BUFFER_HELP,
)
@options.session_but_model
@click.option("--reference", "references", multiple=True, type=options.PATH, help="Each title's source, for quality.")
@options.table_but_reference
@click.option("--log", type=options.PATH, help="A folder for each run's log; or, for one run, a .jsonl file.")
@click.option("--csv", "runs_csv", type=options.PATH, help="Write one row for each run.")
@click.option("--segments-csv", type=options.PATH, help="Write one row for each segment of each run.")
@options.batches_csv
@options.baseline
@options.workers
@options.json_flag
def command(
    titles: tuple[Path, ...],
    traces: tuple[str, ...],
    scale: float,
    latency_ms: float | None,
    abr: list[str],
    schedule: list[str],
    model: list[str],
    sr_fps: list[float | None],
    buffers_s: list[float],
    references: tuple[Path, ...],
    metrics: str,
    size: JudgedSize,
    every: int,
    log: Path | None,
    runs_csv: Path | None,
    segments_csv: Path | None,
    batches_csv: Path | None,
    baseline: str | None,
    jobs: int,
    cluster: str | None,
    as_json: bool,
    **common: Any,
) -> None:
    """Play titles on a virtual clock, and compare policies.

    --trace, --abr, --schedule, --model, --sr-fps and --buffer each take several values, and every combination is run.
    """
    links = load_traces(traces, scale, None if latency_ms is None else latency_ms / 1000)
    combinations = itertools.product(abr, schedule, model, sr_fps, buffers_s)
    settings = [
        Settings(abr=a, schedule=s, model=_model_for(s, m, schedule), sr_fps=f, buffer_s=b, **common)
        for a, s, m, f, b in combinations
    ]
    chosen = parse_metrics(f"{metrics},psnr" if batches_csv else metrics)
    quality = [QualityTable(each, chosen, size, every) for each in references]
    refuse_shared_name(log, runs_csv, segments_csv, batches_csv)
    if log:
        prepare_log_output(log, len(titles) * len(links) * len(settings))
    for path, kind, start in (
        (runs_csv, "runs", RUNS_START),
        (segments_csv, "segments", SEGMENTS_START),
        (batches_csv, "batches", BATCHES_START),
    ):
        if path:
            refuse_other_kind(path, f"an earlier table of {kind}", start)
    with terminal.progress() as progress:
        logs = simulate(titles, links, settings, quality or None, progress, jobs=jobs, cluster=cluster)
        batches = _batches(logs, quality, progress, jobs=jobs, cluster=cluster) if batches_csv else []
    runs = describe_runs(logs)
    if log:
        runs = [run | {"log": str(path)} for run, path in zip(runs, write_logs(log, logs), strict=True)]
    if runs_csv:
        write_bytes(runs_csv, to_csv(list(run_rows(logs, runs))))
    if segments_csv:
        write_bytes(segments_csv, to_csv(list(segment_rows(logs))))
    if batches_csv:
        write_bytes(batches_csv, to_csv(list(named_batch_rows(logs, batches))))
    pairs = compare_pairs(runs, baseline)
    if as_json:
        means = {"policies": policy_means(runs), "pairs": pair_means(pairs)}
        terminal.print_json({"runs": runs, **means, "sampled_every": every if quality else None})
    else:
        _print(logs, runs, pairs)
        terminal.print_sampling({"quality": every} if quality and every > 1 else {})
