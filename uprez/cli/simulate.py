import re
from pathlib import Path
from typing import Any

import click

from uprez.cli import options, terminal
from uprez.lab.qoe import describe_run, run_table
from uprez.lab.reference import JudgedSize
from uprez.lab.simulate import simulate
from uprez.lab.table import QualityTable
from uprez_content.atomic import write_bytes
from uprez_content.errors import InputError
from uprez_content.quality.scorer import parse_metrics
from uprez_player.settings import Settings
from uprez_server.link.formats import load_trace


def _names(values: tuple[str, ...]) -> list[str]:
    return list(dict.fromkeys(name for value in values for name in value.split(",")))


@click.command("simulate", cls=options.ManyValues)
@click.argument("title", metavar="LIBRARY/NAME", type=options.PATH)
@click.option("--trace", "traces", multiple=True, required=True, help=options.TRACE_HELP)
@options.link
@click.option("--abr", multiple=True, default=[Settings.abr], help=options.ABR_HELP)
@click.option("--schedule", multiple=True, default=[Settings.schedule], help=options.SCHEDULE_HELP)
@options.session
@options.table
@click.option("--log", type=options.PATH, help="A folder for each run's log; or, for one run, a .jsonl file.")
@options.workers
@options.json_flag
def command(
    title: Path,
    traces: tuple[str, ...],
    scale: float,
    latency_ms: float | None,
    abr: tuple[str, ...],
    schedule: tuple[str, ...],
    reference: Path | None,
    metrics: str,
    size: JudgedSize,
    every: int,
    log: Path | None,
    jobs: int,
    cluster: str | None,
    as_json: bool,
    **common: Any,
) -> None:
    """Play a title on a virtual clock: every trace with every ABR policy and every schedule.

    --trace, --abr and --schedule each take one or more values.
    """
    links = [load_trace(trace, scale, None if latency_ms is None else latency_ms / 1000) for trace in traces]
    settings = [Settings(abr=a, schedule=s, **common) for a in _names(abr) for s in _names(schedule)]
    one_file = log is not None and log.suffix == ".jsonl"
    if one_file and len(links) * len(settings) > 1:
        raise InputError(f"there are {len(links) * len(settings)} runs, so --log must name a folder")
    quality = QualityTable(reference, parse_metrics(metrics), size, every) if reference else None
    with terminal.progress() as progress:
        logs = simulate(title, links, settings, quality, progress, jobs=jobs, cluster=cluster)
    runs = [describe_run(each) for each in logs]
    for number, (each, run) in enumerate(zip(logs, runs, strict=True)) if log else ():
        assert log is not None
        name = re.sub(r"[^\w.-]", "_", f"{number:03d}-{run['trace']}-{run['abr']}-{run['schedule']}")
        path = log if one_file else log / f"{name}.jsonl"
        path.parent.mkdir(parents=True, exist_ok=True)
        write_bytes(path, each.to_text().encode())
        run["log"] = str(path)
    if as_json:
        terminal.print_json({"runs": runs, "sampled_every": every if quality else None})
        return
    header, rows = run_table(runs)
    named = ([run["trace"], run["abr"], run["schedule"], *row] for run, row in zip(runs, rows, strict=True))
    terminal.print_table(["trace", "abr", "schedule", *header], named, text_columns=3)
    terminal.print_sampling({"quality": every} if quality and every > 1 else {})
