"""Every ABR policy with the same enhancement, judged by its shortfall from the best that foreknowledge allows."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from statistics import fmean, median

import click

from common import print_markdown
from uprez import QualityTable, Settings, simulate
from uprez.cli import options
from uprez.lab.inputs import load_traces
from uprez.lab.sweep import Estimate, Run, by_policy, describe_runs
from uprez.lab.title import Title
from uprez_player.receive.abr import OPTIMAL, POLICIES
from uprez_player.receive.abr.ladder import select_ladder
from uprez_server.link.trace import Trace, constant

LEVELS = (0.5, 0.75, 1.25)
"""Each trace is scaled so that its mean is this many times the top rung's bitrate."""
STEADY_KBPS = (60, 80, 100, 125, 150, 175, 200, 250, 300, 350, 400, 450, 500, 600, 800, 1200)
OUTAGE_SHARE = 0.02
"""Of a trace's mean rate."""
NAMES = (OPTIMAL, *(name for name in POLICIES if name != "page"))


def windows(trace: Trace, level_bps: float, length_s: float, most: int) -> list[Trace]:
    """Traces are far longer than a test title, so each is entered at several evenly spread points."""
    count = max(1, min(most, int(trace.duration_s / length_s)))
    periods = trace.adjusted(level_bps / trace.mean_bps).periods
    starts = (at * len(periods) // count for at in range(count))
    return [Trace(f"{trace.name} from {start}", periods[start:] + periods[:start]) for start in starts]


def longest_outage_s(trace: Trace) -> float:
    spells = groupby(trace.periods, lambda period: period.rate_bps < OUTAGE_SHARE * trace.mean_bps)
    return max((sum(period.duration_s for period in periods) for down, periods in spells if down), default=0)


def print_steady(runs: Sequence[Run]) -> None:
    scores = {name: figures["qoe_vmaf"] for name, figures in by_policy(runs).items()}
    leads = [aware - mpc for aware, mpc in zip(scores["aware"], scores["mpc"], strict=True)]
    traces = dict.fromkeys(run["trace"] for run in runs)
    rows = [
        [trace, *(f"{score:.1f}" for score in row), f"{lead:+.1f}"]
        for trace, lead, *row in zip(traces, leads, *scores.values(), strict=True)
    ]
    print_markdown("qoe_vmaf on steady links", ["link", *scores, "aware less mpc"], rows)


def print_real(runs: Sequence[Run], which: str) -> None:
    groups = by_policy(runs)
    bola_stall_s = sum(groups["bola"]["stall_s"])
    rows = [
        [
            name,
            Estimate.of(figures["shortfall"]).text(1),
            f"{median(figures['shortfall']):.1f}",
            *(f"{fmean(figures[key]):.1f}" for key in ("vmaf", "switches")),
            f"{fmean(figures['stall_s']):.2f}",
            f"{sum(figures['stall_s']) / bola_stall_s:.1%}" if bola_stall_s else "-",
        ]
        for name, figures in groups.items()
    ]
    header = ["abr", "mean shortfall", "median", "vmaf", "switches", "stall_s", "of bola's"]
    print_markdown(f"{len(runs) // len(groups)} sessions on {which}", header, rows)


@click.command(help=__doc__)
@click.argument("title", type=options.PATH)
@click.argument("reference", type=options.PATH)
@click.argument("traces", nargs=-1, required=True)
@click.option("--sr-fps", default=30.0)
@click.option("--every", default=40, help="Score one frame in this many.")
@click.option("--windows", "most", default=4, help="Sessions for each trace and level.")
@click.option("--hints/--no-hints", default=True)
def main(
    title: Path, reference: Path, traces: tuple[str, ...], sr_fps: float, every: int, most: int, hints: bool
) -> None:
    opened = Title(title)
    rungs, length_s = select_ladder(opened.master.rungs, None)[0], opened.playlist(opened.master.rungs[0])[-1].end_s
    steady = [constant(1000 * kbps) for kbps in STEADY_KBPS if 1000 * kbps >= rungs[0].rate_bps]
    real = [
        window
        for trace in load_traces(traces, 1, None)
        for level in LEVELS
        for window in windows(trace, level * rungs[-1].rate_bps, length_s, most)
    ]
    settings = [Settings(abr=name, sr_fps=sr_fps, threads=1, title_extras=hints) for name in NAMES]
    runs = describe_runs(simulate(title, steady + real, settings, QualityTable(reference, ("vmaf",), every=every)))
    print_steady(runs[: len(steady) * len(NAMES)])
    runs = runs[len(steady) * len(NAMES) :]
    print_real(runs, "real traces")
    # One such outage costs thousands of points, and whether a session ends just before it is mostly luck.
    dead = {trace.name for trace in real if longest_outage_s(trace) > length_s}
    if dead and (others := [run for run in runs if run["trace"] not in dead]):
        print_real(others, "those with no outage that is longer than the title")


if __name__ == "__main__":
    main()
