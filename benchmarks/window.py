"""Play each rung of a title in a window, on one inference thread. Needs a display, such as Xvfb's."""

import copy
import os
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import click

from common import machine, print_markdown, run_uprez
from uprez import QualityTable, Server, read_log
from uprez.cli import options
from uprez.lab.qoe import mean_quality
from uprez_content.networks.catalog import load_model
from uprez_content.title.manifest import MANIFEST_NAME, Manifest
from uprez_content.upscale.regions import ALL
from uprez_player.log.file import Log
from uprez_player.log.records import ModelRecord

BASELINE = "0.1/small"
FIXED_MODELS = [("270p", "small"), ("360p", "small-x2")]


def with_baseline(log: Log) -> Log:
    """The same session, had every frame gone whole through the baseline model."""
    other = copy.deepcopy(log)
    other.add(ModelRecord(BASELINE, load_model(BASELINE).digest))
    for segment in other.segments:
        segment.batches = [replace(batch, treatment=BASELINE, regions=ALL) for batch in segment.batches]
    return other


def gains_db(log: Log, reference: Path, every: int) -> list[str]:
    is_x4 = all(batch.scale == 4 for segment in log.segments for batch in segment.batches)
    logs = [log, with_baseline(log)] if is_x4 else [log]
    QualityTable(reference, ("psnr",), every=every).annotate(logs)
    return [*(f"{q['psnr'] - q['bicubic_psnr']:+.2f}" for q in map(mean_quality, logs)), ""][:2]


def against_release(title: Path, release: Path, start_s: float) -> None:
    """The models are those that the release too can run on every frame."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for (rung, model), screen in product(FIXED_MODELS, ("window", "headless")):
            log = Path(scratch, "log.jsonl")
            words = "play", title, "--rung", rung, "--model", model, "--threads", 1, "--start", start_s, "--log", log
            flags = ["--headless"] if screen == "headless" else []
            (before_s, before), (now_s, now) = (
                (run_uprez(*words, *flags, release=checkout)[1], read_log(log).summarise().enhanced_share)
                for checkout in (release, None)
            )
            rows.append(
                [
                    rung,
                    f"{model}, {screen}",
                    f"{before_s:.1f}, {before:.0%}",
                    f"{now_s:.1f}, {now:.0%}",
                    f"{now_s / before_s:.2f}",
                ]
            )
    print_markdown(f"CPU seconds, and frames enhanced; {machine()}", ["rung", "model", "release", "now", "ratio"], rows)


@click.command(help=__doc__)
@click.argument("title", type=options.PATH)
@click.option("--reference", type=options.PATH, help="The title's source, for the gain over bicubic.")
@click.option("--seconds", type=options.POSITIVE, help="Play only this much of each rung's end.")
@click.option("--every", default=31, help="Score one frame in this many.")
@click.option("--release", type=options.PATH, help="Instead, compare CPU times with this checkout's, at fixed models.")
def main(title: Path, reference: Path | None, seconds: float | None, every: int, release: Path | None) -> None:
    if not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise click.UsageError("there is no display; try xvfb-run")
    manifest = Manifest.from_bytes((title / MANIFEST_NAME).read_bytes())
    start_s = max(0.0, manifest.duration_s - seconds) if seconds else 0.0
    if release:
        return against_release(title, release, start_s)
    rows, logs = [], []
    with tempfile.TemporaryDirectory() as scratch, Server(title.parent) as server:
        for rung in manifest.rungs:
            url, path = server.title_url(title.name), Path(scratch, "log.jsonl")
            peak_mb, cpu_s = run_uprez(
                "play", url, "--rung", rung.name, "--threads", 1, "--start", start_s, "--log", path
            )
            logs.append(log := read_log(path))
            summary = log.summary
            assert summary is not None
            rows.append(
                [
                    rung.name,
                    f"{summary.enhanced_share:.1%}",
                    f"{summary.frames_dropped / (summary.frames_shown + summary.frames_dropped):.2%}",
                    summary.av_offset_ms or "-",
                    f"{cpu_s / (manifest.duration_s - start_s):.0%}",
                    f"{peak_mb:.0f}",
                    summary.frames_by_model,
                ]
            )
    header = ["rung", "enhanced", "dropped", "A/V ms", "CPU", "peak MB", "models"]
    if reference:
        header += ["gain, dB", f"{BASELINE} on whole frames"]
        rows = [row + gains_db(log, reference, every) for row, log in zip(rows, logs, strict=True)]
    print_markdown(f"{title.name} at {manifest.fps:g} frames a second; {machine()}", header, rows)


if __name__ == "__main__":
    main()
