"""What tuning adds to a packaged title at equal cost, on frames that it neither trained on nor was judged by."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import click
import numpy as np

from common import print_markdown
from uprez.cli import options
from uprez_content.encode.meter import affordable_model
from uprez_content.media.frame import Plane
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import resize_plane
from uprez_content.networks.catalog import load_model, scale_for
from uprez_content.packaging.tuning import tune_on
from uprez_content.quality.pixel import psnr
from uprez_content.quality.vmaf import SpotVmaf
from uprez_content.system.progress import silent
from uprez_content.title.manifest import MANIFEST_NAME, Manifest
from uprez_content.title.rung import rung_frames
from uprez_content.title.writer import TitleWriter
from uprez_content.upscale.upscaler import Upscaler

EVERY, PHASE = 90, 9
"""The packager samples frame 4 of every 10, so frame 9 is as far from those as a frame can be."""


class Scores(NamedTuple):
    psnr: float
    vmaf_neg: float


class Sample(NamedTuple):
    before: Plane
    source: Plane
    after: Plane
    decoded: Plane


def samples_of(rung: Path, sources: dict[int, Plane]) -> Iterator[Sample]:
    for index, frame in enumerate(rung_frames(rung)):
        if index % EVERY == PHASE:
            before, source, after = (sources.get(index + step, sources[index]) for step in (-1, 0, 1))
            yield Sample(before, source, after, frame.y)


def score(samples: Sequence[Sample], model: str | None) -> Scores:
    upscaler, vmaf, decibels = model and Upscaler(load_model(model)), SpotVmaf(with_plain=False), []
    for each in samples:
        shown = resize_plane(upscaler.upscale(each.decoded) if upscaler else each.decoded, each.source.shape[::-1])
        vmaf.push(each.before, each.source, each.after, shown)
        decibels.append(psnr(each.source, shown))
    return Scores(fmean(decibels), fmean(scores.vmaf_neg for scores in vmaf.finish()))


@click.command(help=__doc__)
@click.argument("title", type=options.PATH)
@click.argument("reference", type=options.PATH)
@click.option("--minutes", multiple=True, default=[5.0], help="How long to tune. Give it again to compare.")
def main(title: Path, reference: Path, minutes: tuple[float, ...]) -> None:
    manifest, info = Manifest.from_bytes((title / MANIFEST_NAME).read_bytes()), probe(reference)
    sources = {
        index: frame.y for index, frame in enumerate(constant_rate_frames(info)) if abs(index % EVERY - PHASE) <= 1
    }
    sizes = [(rung.width, rung.height) for rung in manifest.rungs]
    scored = [list(samples_of(title / rung.name, sources)) for rung in manifest.rungs]
    ladder = [score(own, affordable_model(size, info.fps)) for own, size in zip(scored, sizes, strict=True)]
    # What a point of each metric is worth on each rung, from the ladder's own slope there.
    log_rates = [math.log(rung.average_bps) for rung in manifest.rungs]
    log_rate_per_point = 1 / np.array(np.gradient(np.array(ladder), log_rates, axis=0))
    rows = []
    for budget in minutes:
        with tempfile.TemporaryDirectory() as folder:
            writer = TitleWriter(Path(folder), info.picture_format.size, info.fps)
            for entry in tune_on(info, title, manifest.rungs, writer, 60 * budget, silent):
                for rung, size, own, worth in zip(manifest.rungs, sizes, scored, log_rate_per_point, strict=True):
                    if scale_for(size) != load_model(entry.replaces).architecture.scale:
                        continue
                    gains = np.subtract(score(own, f"{folder}/{entry.file.uri}"), score(own, entry.replaces))
                    download = 8 * entry.file.size_bytes / (rung.average_bps * info.duration_s)
                    figures = [f"{gain:+.2f}" for gain in gains]
                    figures += [f"{share:+.1%}" for share in (*np.expm1(-gains * worth), download)]
                    rows.append([f"{budget:g}", rung.name, entry.replaces, *figures])
    header = ["minutes", "rung", "model", "dB", "VMAF-NEG", "bits at equal PSNR", "at equal VMAF-NEG", "its download"]
    print_markdown(reference.name, header, rows)


if __name__ == "__main__":
    main()
