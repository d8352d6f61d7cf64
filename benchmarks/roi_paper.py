"""The ROI variant beside the paper's baselines, on evenly spread excerpts. Sizes are of the coded video alone."""

import json
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from itertools import islice
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any

import click
import cv2
import numpy as np
import torch
from matplotlib.figure import Figure

from common import print_markdown
from uprez.cli import options
from uprez_content.media.frame import Frame
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.variants.roi.check import UNIFORM_QP
from uprez_content.variants.roi.coder import PRESETS, code_frames
from uprez_content.variants.roi.detectors.base import Detection, Detector
from uprez_content.variants.roi.detectors.defaults import DEFAULT_DETECTOR
from uprez_content.variants.roi.detectors.load import load_network
from uprez_content.variants.roi.encoder import CODECS, Trial, TrialEncoder, uniform_map
from uprez_content.variants.roi.judge import Judge
from uprez_content.variants.roi.search import highest_uniform
from uprez_content.variants.roi.tally import Tally

FRAMES = 33
CODEC = CODECS["h265"]
Found = list[list[Detection]]


def uniform(
    frames: list[Frame], found: Found, fps: Fraction, detector: Detector, margin: int | None = None
) -> Iterator[Trial]:
    """(A); or with a margin, (B): only the boxes, on black."""
    encoder = TrialEncoder(CODEC, fps, UNIFORM_QP)
    for frame, detections in zip(frames, found, strict=True):
        if margin is not None:
            mask = np.zeros_like(frame.y, bool)
            for box in (
                np.maximum(0, np.round(np.add(each.box, [-margin, -margin, margin, margin]))).astype(int)
                for each in detections
            ):
                mask[box[1] : box[3], box[0] : box[2]] = True
            u, v = (np.where(mask[::2, ::2], plane, np.uint8(128)) for plane in (frame.u, frame.v))
            frame = replace(frame, y=np.where(mask, frame.y, np.uint8(16)), u=u, v=v)
        encoder.keep(trial := encoder.attempt(frame, uniform_map(frame.size, UNIFORM_QP)))
        yield trial


def per_frame(frames: list[Frame], found: Found, fps: Fraction, detector: Detector) -> Iterator[Trial]:
    """(C), with the method's encoder and check, but x265's own size of unit, which suits it better."""
    encoder = TrialEncoder(replace(CODEC, mapped_params=CODEC.mapped_params.replace("ctu=32", "ctu=64")), fps)
    for frame, detections in zip(frames, found, strict=True):
        judge = Judge(frame, detections, detector, None, encoder)
        highest_uniform(judge)
        encoder.keep(judge.best.trial)
        yield judge.best.trial


def ours(
    name: str, flatten: str, frames: list[Frame], found: Found, fps: Fraction, detector: Detector
) -> Iterator[Trial]:
    return (coded.trial for coded in code_frames(frames, fps, CODEC, detector, replace(PRESETS[name], flatten=flatten)))


METHODS: dict[str, Callable[[list[Frame], Found, Fraction, Detector], Iterator[Trial]]] = {
    "A": uniform,
    **{f"B{margin}": partial(uniform, margin=margin) for margin in (0, 32, 64)},
    "C": per_frame,
    **{name: partial(ours, name, preset.flatten) for name, preset in PRESETS.items()},
    **{f"fast, flatten {flatten}": partial(ours, "fast", flatten) for flatten in ("off", "all")},
}
USUAL = ("A", "B0", "B32", "B64", "C", "fast", "full")


@cache
def detector_named(name: str) -> Detector:
    cv2.setNumThreads(1)
    torch.set_num_threads(1)
    return Detector(load_network(name), threads=1)


def run_excerpt(path: Path, start: int, methods: list[str], names: list[str], folder: Path) -> dict[str, Any]:
    """Results are kept in the folder as they come, so an interrupted run resumes."""
    saved = folder / f"{path.stem}-{start}.json"
    results: dict[str, Any] = json.loads(saved.read_text()) if saved.exists() else {}
    if missing := [method for method in methods if method not in results]:
        info, detectors = probe(path), [detector_named(name) for name in names]
        frames = list(islice(constant_rate_frames(info), start, start + FRAMES))
        found = [[detector.detect(frame) for frame in frames] for detector in detectors]
        for method in missing:
            started_s = time.process_time()
            trials = list(METHODS[method](frames, found[0], info.fps, detectors[0]))
            cpu_s, tallies = time.process_time() - started_s, [Tally() for _ in detectors]
            for tally, detector, in_source in zip(tallies, detectors, found, strict=True):
                for trial, objects in zip(trials, in_source, strict=True):
                    tally.add(
                        objects[:1] if method.startswith("paper") else objects, objects, detector.detect(trial.picture)
                    )
            results[method] = {
                "bytes": sum(len(t.data) for t in trials),
                "cpu_s": cpu_s,
                "tallies": list(map(vars, tallies)),
            }
            saved.write_text(json.dumps(results))
    return results


def summarise(results: list[dict[str, Any]], method: str) -> list[str]:
    ratios = [each[method]["bytes"] / each["A"]["bytes"] for each in results]
    totals = [
        Tally(**{key: sum(t[key] for t in ts) for key in ts[0]})
        for ts in zip(*(each[method]["tallies"] for each in results), strict=True)
    ]
    wins = [
        f"{np.mean([each[method]['bytes'] < each[other]['bytes'] for each in results]):.0%}"
        if other in results[0]
        else "-"
        for other in "AC"
    ]
    other = f"{totals[1].rate:.1%}" if len(totals) > 1 else "-"
    cpu_s = sum(each[method]["cpu_s"] for each in results) / len(results) / FRAMES
    return [
        method,
        f"{median(ratios):.2f}",
        f"{min(ratios):.2f}",
        f"{max(ratios):.2f}",
        *wins,
        f"{totals[0].rate:.1%}",
        str(totals[0].false_positives),
        other,
        f"{cpu_s:.2f}",
    ]


def plot(results: list[dict[str, Any]], methods: list[str], path: Path) -> None:
    """As the paper's Figures 6 and 7: each method's excerpts in its own order."""
    figure = Figure((11, 4), layout="constrained")
    sizes, rates = figure.subplots(1, 2)
    for method in methods:
        sizes.plot(sorted(each[method]["bytes"] / each["A"]["bytes"] for each in results), ".-", label=method)
        rates.plot(sorted(100 * Tally(**each[method]["tallies"][0]).rate for each in results), ".-")
    sizes.set(xlabel="excerpts, sorted", ylabel="size / uniform QP 30", yscale="log")
    rates.set(xlabel="excerpts, sorted", ylabel="detections kept, %")
    figure.legend(loc="outside right upper")
    figure.savefig(path, dpi=90)


@click.command(help=__doc__)
@click.argument("clips", nargs=-1, required=True, type=options.PATH)
@click.option("-o", "--output", "folder", type=options.PATH, default="benchmarks/out/roi-paper")
@click.option("--excerpts", default=3, help="From each clip.")
@click.option("--method", "methods", multiple=True, type=click.Choice(list(METHODS)), default=USUAL)
@click.option("--detector", default=DEFAULT_DETECTOR)
@click.option("--other", help="A second detector, which the streams were not made for.")
@click.option("--jobs", default=1)
def main(
    clips: tuple[Path, ...],
    folder: Path,
    excerpts: int,
    methods: tuple[str, ...],
    detector: str,
    other: str | None,
    jobs: int,
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    chosen = list(dict.fromkeys(["A", *methods]))
    cuts = [
        (path, round((at + 0.5) * (probe(path).frames - FRAMES) / excerpts)) for path in clips for at in range(excerpts)
    ]
    work = partial(run_excerpt, methods=chosen, names=[detector, *filter(None, [other])], folder=folder)
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        results = list(pool.map(work, *zip(*cuts, strict=True)))
    header = [
        "method",
        "median / A",
        "least",
        "most",
        "< A",
        "< C",
        "kept",
        "false",
        "kept by the other",
        "CPU s a frame",
    ]
    with_objects = [each for each in results if each["A"]["tallies"][0]["objects"]]
    for title, group in (
        (f"All {len(results)} excerpts", results),
        (f"The {len(with_objects)} with objects", with_objects),
    ):
        print_markdown(title, header, [summarise(group, method) for method in chosen if group])
    plot(results, chosen, folder / "roi.png")


if __name__ == "__main__":
    main()
