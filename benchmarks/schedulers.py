"""The share of the oracle's gain that each scheduler gets on the same CPU, and how well features predict that gain."""

from collections.abc import Sequence
from pathlib import Path
from statistics import correlation, fmean
from typing import Any

import click
import numpy as np

from common import print_markdown
from uprez import QualityTable, Settings, describe_runs, simulate
from uprez.cli import options
from uprez.lab.batches import enhanced_throughout
from uprez.lab.title import Title
from uprez_player.receive.abr.ladder import select_ladder

EDGES = f"{Path(__file__).parents[1]}/docs/examples/features.py:Edges"
FREE = {"oracle": "oracle", "auto": "auto", "corners": "corners", "sequential": "sequential"}
BY_THE_PAPERS_RULE = {
    "oracle": "oracle(paper=True)",
    "corners": "corners",
    "edges": EDGES,
    "sequential": "sequential",
    "random": "random",
}
LINK = "10M"


def gains_db(title: Path, table: QualityTable, schedulers: dict[str, str], **fields: Any) -> list[float]:
    settings = [Settings(schedule=each, threads=1, **fields) for each in schedulers.values()]
    return [run["gain_db"] for run in describe_runs(simulate(title, LINK, settings, table))]


def print_shares(caption: str, schedulers: dict[str, str], found: dict[tuple[str, float], list[float]]) -> None:
    """A CPU's last row divides the mean gains, so that a title with little to gain does not decide it."""
    rows = []
    for sr_fps in dict.fromkeys(sr_fps for _, sr_fps in found):
        own = {name: gains for (name, fps), gains in found.items() if fps == sr_fps}
        for name, (best, *others) in (own | {"all": list(map(fmean, zip(*own.values(), strict=True)))}).items():
            rows.append([f"{sr_fps:g}", name, f"{best:.3f}", *(f"{db / best:.0%}" if best else "-" for db in others)])
    print_markdown(caption, ["sr_fps", "title", "oracle dB", *list(schedulers)[1:]], rows)


def correlations(title: Path, table: QualityTable, rung: str) -> list[str]:
    """Spearman's, over the batches, with what the reference model gains. The first segment comes before the hints."""
    columns = []
    for has_hints in (False, True):
        [log] = simulate(title, LINK, Settings(rung=rung, sr_fps=0.01, title_extras=has_hints))
        rows = [row for row in table.batches([enhanced_throughout(log)])[0] if row["index"]]
        features = [[row["expected_db"] for row in rows]]
        if not has_hints:
            features.insert(0, [(row["corners"] or 0) / row["frames"] for row in rows])
        for feature in features:
            ranks = _ranks(feature), _ranks([row["gain_db"] for row in rows])
            columns.append(f"{correlation(*ranks):.2f}" if all(map(np.ptp, ranks)) else "-")
    return columns


def _ranks(values: Sequence[float]) -> list[float]:
    """Equal values share their mean rank."""
    return list(np.add(*(np.searchsorted(sorted(values), values, side) for side in ("left", "right"))) / 2)


@click.command(help=__doc__)
@click.option("--title", "titles", multiple=True, required=True, type=(options.PATH,) * 2, metavar="TITLE REFERENCE")
@click.option("--sr-fps", "cpus", multiple=True, default=[4.0, 16.6, 60.0, 240.0])
@click.option("--rung", "number", default=0, help="From 0 for the lowest.")
@click.option("--every", default=10, help="Score one frame in this many.")
@click.option("--paper/--no-paper", default=True, help="Also hold the oracle to the rule of corners.")
def main(titles: Sequence[tuple[Path, Path]], cpus: Sequence[float], number: int, every: int, paper: bool) -> None:
    free, held, features = {}, {}, []
    for title, reference in titles:
        table = QualityTable(reference, ["psnr"], every=every)
        rung = select_ladder(Title(title).master.rungs, None)[0][number].name
        for sr_fps in cpus:
            free[title.name, sr_fps] = gains_db(title, table, FREE, rung=rung, sr_fps=sr_fps)
            if paper:
                held[title.name, sr_fps] = gains_db(title, table, BY_THE_PAPERS_RULE, rung=rung, sr_fps=sr_fps)
        if paper:
            features.append([title.name, rung, *correlations(title, table, rung)])
    print_shares("Share of the oracle's gain", FREE, free)
    if paper:
        print_shares("With FSRCNN on whole frames of the next segment", BY_THE_PAPERS_RULE, held)
        print_markdown("Rank correlation with a batch's gain", ["title", "rung", "corners", "edges", "hints"], features)


if __name__ == "__main__":
    main()
