"""Bits that `uprez package` saves on whole, edited titles, as they are shown, against plain encoders or a release."""

import math
import statistics
from collections.abc import Callable, Sequence
from pathlib import Path

import av
import click
import numpy as np

from common import print_markdown
from our_titles import packaged
from rivals import AV1_AT_CUTS, X264, Curves, along, log_rate_for, straightened
from title_scores import METRICS, Result, Title
from uprez.cli import options

RATES_BPS = (60_000, 150_000, 400_000)
"""About where the rivals are encoded."""
REACH = 1.3
"""A rung is compared if its rate is within this factor of the rates that the other side has."""
LEAST_SIDE_FOR_TOP_RATE = 540
"""A smaller source is itself too compressed to be the truth at the top rate."""

Figures = dict[str, float]
Curve = Callable[[Title, Sequence[Result], str, float], float]


def without_audio(title: Title) -> Path:
    """Audio would be the same bytes on every side, and would only dilute the figures."""
    if not (path := title.folder / f"{title.name}.mkv").exists():
        with av.open(str(title.info.path)) as source, av.open(str(path), "w") as copy:
            stream = copy.add_stream_from_template(source.streams.video[0])
            for packet in source.demux(video=0):
                if packet.size:
                    packet.stream = stream
                    copy.mux(packet)
    return path


def rates_for(title: Title) -> Sequence[int]:
    return RATES_BPS if min(title.size) >= LEAST_SIDE_FOR_TOP_RATE else RATES_BPS[:-1]


def av1_rungs(title: Title, flags: str, least_bps: float, most_bps: float, release: Path | None = None) -> list[Result]:
    rungs = packaged(without_audio(title), title.folder, flags, release).rungs
    return [
        rung.scored(title)
        for rung in rungs
        if rung.is_av1 and least_bps / REACH <= rung.info.average_bps <= most_bps * REACH
    ]


def log_rate_on_ladder(title: Title, rungs: Sequence[Result], metric: str, score: float) -> float:
    """From rung to rung. A hull would pass over some, and then a ladder would lose against itself."""
    points = sorted((straightened(metric, title.mean(each, metric)), math.log(title.rate_bps(each))) for each in rungs)
    scores, log_rates = np.array(points).T
    return along(scores, log_rates, straightened(metric, score))


def saved(title: Title, ours: Sequence[Result], theirs: Sequence[Result], curve: Curve = log_rate_for) -> Figures:
    """In percent, by the mean log of our bits over theirs at the quality of each of our rungs."""

    def log_excess(each: Result, metric: str) -> float:
        return math.log(title.rate_bps(each)) - curve(title, theirs, metric, title.mean(each, metric))

    return {
        label: -100 * math.expm1(statistics.fmean(log_excess(each, metric) for each in ours))
        for metric, label in METRICS.items()
    }


def worst_tenth_db(title: Title, ours: Result, theirs: Curves) -> float:
    """Our lead in the PSNR of the worst tenth of frames, over the encodes that have their best mean PSNR."""
    results = list(theirs.results.values())
    best = sorted(
        (math.log(title.rate_bps(each)), title.mean(each, "worst_psnr"))
        for each in results
        if math.log(title.rate_bps(each)) < 1e-6 + log_rate_for(title, results, "psnr", title.mean(each, "psnr"))
    )
    log_rates, scores = np.array(best).T
    return title.mean(ours, "worst_psnr") - along(log_rates, scores, math.log(title.rate_bps(ours)))


def against_rivals(title: Title, flags: str) -> dict[str, Figures]:
    rates_bps = rates_for(title)
    ours = av1_rungs(title, flags, rates_bps[0], rates_bps[-1])
    at_cuts, x264 = (Curves(title, rival, rates_bps) for rival in (AV1_AT_CUTS, X264))
    return {
        "Bits saved against SVT-AV1 with keyframes at the cuts, %": saved(title, ours, list(at_cuts.results.values())),
        "Against x264, %": saved(title, ours, list(x264.results.values())),
        "Least lead of any rung over SVT-AV1, dB": {
            "Worst tenth of frames": min(worst_tenth_db(title, each, at_cuts) for each in ours)
        },
    }


def against_release(title: Title, flags: str, release: Path) -> dict[str, Figures]:
    theirs = av1_rungs(title, "--ladder auto", 0, math.inf, release)
    ours = av1_rungs(title, flags, title.rate_bps(theirs[0]), title.rate_bps(theirs[-1]))
    cpu_s, release_cpu_s = (
        packaged(without_audio(title), title.folder, *each).cpu_s
        for each in ((flags, None), ("--ladder auto", release))
    )
    return {
        "Bits saved against the release's --ladder auto, %": saved(title, ours, theirs, log_rate_on_ladder)
        | {"CPU time, % of its": 100 * cpu_s / release_cpu_s}
    }


@click.command(help=__doc__)
@click.argument("videos", nargs=-1, required=True, type=options.PATH)
@click.option("--cache", required=True, type=options.PATH, help="Encodes and scores are kept here, and used again.")
@click.option("--flags", default="--ladder auto", show_default=True, help="For `uprez package`.")
@click.option("--release", type=options.PATH, help="Compare with this checkout of a release, and not with the rivals.")
def main(videos: tuple[Path, ...], cache: Path, flags: str, release: Path | None) -> None:
    titles = (Title(video, cache) for video in videos)
    tables = {
        each.name: against_release(each, flags, release) if release else against_rivals(each, flags) for each in titles
    }
    for heading, first in next(iter(tables.values())).items():
        rows = {name: list(table[heading].values()) for name, table in tables.items()}
        rows["Median"] = np.median(list(rows.values()), 0).tolist()
        places = 2 if "dB" in heading else 1
        print_markdown(
            heading,
            ["Title", *first],
            ([name, *(f"{value:z.{places}f}" for value in row)] for name, row in rows.items()),
        )


if __name__ == "__main__":
    main()
