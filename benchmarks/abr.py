"""The ABR policies with the same enhancement, on real traces that are scaled to each title's ladder."""

from collections.abc import Sequence
from pathlib import Path
from statistics import fmean, median

import click

from common import print_markdown
from uprez import QualityTable, Settings, simulate
from uprez.cli import options
from uprez.lab.inputs import load_traces
from uprez.lab.qoe import describe_run
from uprez.lab.sweep import Run
from uprez.lab.title import Title
from uprez_player.receive.abr.ladder import select_ladder
from uprez_server.link.trace import Trace

LEVELS = (0.25, 0.5, 0.75, 1.25)
"""Each trace is scaled so that its mean is this many times the top rung's bitrate, if it carries the lowest."""
HALVES = {"tuning": slice(0, None, 2), "held-out": slice(1, None, 2), "both": slice(None)}
"""Of the traces, in the order given. Choose constants on the first alone."""


def windows(trace: Trace, level_bps: float, length_s: float, most: int) -> list[Trace]:
    """Traces are far longer than a test title, so each is entered at several evenly spread points."""
    count = max(1, min(most, int(trace.duration_s / length_s)))
    periods = trace.adjusted(level_bps / trace.mean_bps).periods
    starts = (at * len(periods) // count for at in range(count))
    return [Trace(f"{trace.name} from {start}", periods[start:] + periods[:start]) for start in starts]


def links_for(title: Title, traces: Sequence[Trace], most: int) -> list[Trace]:
    rungs, length_s = select_ladder(title.master.rungs, None)[0], title.playlist(title.master.rungs[0])[-1].end_s
    levels_bps = [bps for level in LEVELS if (bps := level * rungs[-1].rate_bps) >= rungs[0].rate_bps]
    return [window for trace in traces for bps in levels_bps for window in windows(trace, bps, length_s, most)]


def print_figures(found: dict[str, list[Run]], names: Sequence[str]) -> None:
    """`found` has each title's runs: link by link, and for each link in the order of `names`."""
    found = found | {"all": [run for runs in found.values() for run in runs]}
    for caption, key, centre in (
        ("Median qoe_vmaf", "qoe_vmaf", median),
        ("Mean stall, s", "stall_s", fmean),
        ("Sessions that stall, %", "stall_s", lambda values: 100 * fmean(map(bool, values))),
        ("Mean wait at the start, s", "startup_s", fmean),
    ):
        rows = [
            [title, len(runs) // len(names)]
            + [f"{centre([run[key] for run in runs[at :: len(names)]]):.2f}" for at in range(len(names))]
            for title, runs in found.items()
        ]
        print_markdown(caption, ["title", "sessions", *names], rows)


@click.command(help=__doc__)
@click.argument("traces", nargs=-1, required=True)
@click.option("--title", "titles", multiple=True, required=True, type=(options.PATH,) * 2, metavar="TITLE REFERENCE")
@click.option("--half", type=click.Choice(list(HALVES)), default="held-out")
@click.option("--abr", "names", multiple=True, default=["page", "bola", "buffer", "mpc"])
@click.option("--sr-fps", default=30.0)
@click.option("--every", default=60, help="Score one frame in this many.")
@click.option("--windows", "most", default=2, help="Sessions for each trace and level.")
@click.option("--hints/--no-hints", default=True)
def main(
    traces: Sequence[str],
    titles: Sequence[tuple[Path, Path]],
    half: str,
    names: Sequence[str],
    sr_fps: float,
    every: int,
    most: int,
    hints: bool,
) -> None:
    chosen, found = load_traces(traces, 1, None)[HALVES[half]], {}
    settings = [Settings(abr=name, sr_fps=sr_fps, threads=1, title_extras=hints) for name in names]
    for title, reference in titles:
        table = QualityTable(reference, ("vmaf",), every=every)
        logs = simulate(title, links_for(Title(title), chosen, most), settings, table)
        found[title.name] = list(map(describe_run, logs))
    print_figures(found, names)


if __name__ == "__main__":
    main()
