from pathlib import Path

import click

from uprez.cli import options, terminal
from uprez.lab.inputs import find_logs
from uprez.lab.reference import JudgedSize
from uprez.lab.report import CHARTS, check_report_output, report
from uprez.lab.table import QualityTable
from uprez_content.quality.scorer import parse_metrics
from uprez_content.system.atomic import refuse_overwrite
from uprez_player.log.file import read_log


@click.command("report")
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=options.PATH)
@click.option("-o", "--output", required=True, type=options.PATH, help="The .html, .pdf, .svg or .png file to write.")
@click.option("--chart", type=click.Choice(list(CHARTS)), help="The one chart for a .pdf, .svg or .png file.")
@options.baseline
@options.table
@options.title
def command(
    logs: tuple[Path, ...],
    output: Path,
    chart: str | None,
    baseline: str | None,
    reference: Path | None,
    metrics: str,
    size: JudgedSize,
    every: int,
    title: Path | None,
) -> None:
    """Draw logs, or folders of them, as one self-contained HTML page, or as figures for a paper."""
    paths = find_logs(logs)
    refuse_overwrite(output, *paths, *filter(None, [reference]))
    check_report_output(output, chart)
    distinct = len({path.stem for path in paths}) == len(paths)
    sessions = {path.stem if distinct else str(path): read_log(path) for path in paths}
    if reference:
        table = QualityTable(reference, parse_metrics(metrics), size, every, title)
        with terminal.progress() as progress:
            table.annotate(list(sessions.values()), progress)
    report(sessions, output, title, chart=chart, baseline=baseline)
    print(f"Wrote {output}")
