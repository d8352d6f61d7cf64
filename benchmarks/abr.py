"""Every ABR policy with the same enhancement, over traces scaled to the ladder."""

from pathlib import Path
from statistics import fmean

import click

from common import print_markdown
from uprez import QualityTable, Settings, load_trace, simulate
from uprez.cli import options
from uprez.lab.qoe import describe_run
from uprez.lab.title import Title
from uprez_player.receive.abr import POLICIES
from uprez_server.link.trace import Period, Trace

LEVELS = (0.75, 1.25)
"""Each trace is scaled so that its mean is this many times the top rung's bitrate."""


def windows(trace: Trace, length_s: float, most: int) -> list[Trace]:
    """Traces are far longer than a test title, so each is entered at several evenly spread points."""
    count = max(1, min(most, int(trace.duration_s / length_s)))
    starts = (at * len(trace.periods) // count for at in range(count))
    periods: list[Period] = trace.periods
    return [Trace(trace.name, periods[start:] + periods[:start]) for start in starts]


@click.command(help=__doc__)
@click.argument("title", type=options.PATH)
@click.argument("reference", type=options.PATH)
@click.argument("traces", nargs=-1, required=True)
@click.option("--sr-fps", default=30.0)
@click.option("--every", default=40, help="Score one frame in this many.")
@click.option("--windows", "most", default=12, help="Sessions for each trace and level.")
def main(title: Path, reference: Path, traces: tuple[str, ...], sr_fps: float, every: int, most: int) -> None:
    opened = Title(title)
    top_bps, length_s = opened.master.rungs[-1].rate_bps, opened.segments[0][-1].end_s
    scaled = [trace.adjusted(level * top_bps / trace.mean_bps) for trace in map(load_trace, traces) for level in LEVELS]
    links = [window for trace in scaled for window in windows(trace, length_s, most)]
    settings = [Settings(abr=name, sr_fps=sr_fps) for name in POLICIES]
    runs = [
        describe_run(log) for log in simulate(title, links, settings, QualityTable(reference, ("vmaf",), every=every))
    ]
    keys = {"qoe_vmaf": ".2f", "vmaf": ".2f", "stall_s": ".2f", "switches": ".1f", "qoe_linear": ".3f", "bytes": ",.0f"}
    rows = [
        [name, *(format(fmean(run[key] for run in runs if run["abr"] == name), form) for key, form in keys.items())]
        for name in POLICIES
    ]
    scores = {name: [run["qoe_vmaf"] for run in runs if run["abr"] == name] for name in POLICIES}
    for row, own in zip(rows, scores.values(), strict=True):
        pairs = list(zip(own, scores["bola"], strict=True))
        row.append(f"{sum(a > b for a, b in pairs)} / {sum(a < b for a, b in pairs)}")
    print_markdown(f"Means over {len(links)} sessions", ["abr", *keys, "sessions won / lost to bola"], rows)


if __name__ == "__main__":
    main()
