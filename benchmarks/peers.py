"""uprez's models beside interpolation, other people's networks and mpv's shaders: quality, flicker and speed."""

import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean, median

import click
import cv2
import numpy as np

from common import machine, print_markdown
from peer_methods import BICUBIC, NETWORKS, PREDECESSORS, SHADERS, Method, by_regions, inference, methods_for
from peer_samples import CODECS, JUDGED, Sample, Scores, load_sample
from uprez.cli import options
from uprez_content.networks.catalog import FAMILY
from uprez_content.upscale.regions import ALL, DETAIL, find_regions

RIVALS = {"large-x2": [*SHADERS], "medium-x2": [*SHADERS], "large": ["Real-ESRGAN"]}
RIVALS |= {name: [PREDECESSORS[name]] for name in ("small", "medium")}
OPENCV_TIMING = """
import sys, timeit, statistics, cv2, numpy as np
cv2.setNumThreads(1)
net = cv2.dnn_superres.DnnSuperResImpl_create()
net.readModel(sys.argv[1]); net.setModel("fsrcnn", 4)
luma = np.random.randint(0, 256, (270, 480), np.uint8)
print(statistics.median(timeit.repeat(lambda: net.upsample(luma), number=1, repeat=9)))
"""

Results = dict[str, list[Scores]]
"""For each method, its scores on each sample."""


def scores_of(method: Method, sample: Sample) -> Scores:
    if saved := sample.saved_scores(method.key):
        return saved
    earlier = method.show(sample, JUDGED - 1) if method.has_flicker else []
    return sample.score(method.key, method.show(sample, JUDGED), earlier)


def groups_of(samples: Sequence[Sample]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for index, sample in enumerate(samples):
        groups[f"{sample.codec}, {'moving' if sample.camera_moves else 'still'} camera"].append(index)
    return {f"{name} ({len(groups[name])})": groups[name] for name in sorted(groups)} | {"all": [*range(len(samples))]}


def print_means(samples: Sequence[Sample], results: Results) -> None:
    def cell(name: str, group: list[int]) -> str:
        own, plain = (Scores(*np.mean([results[each][at] for at in group], 0)) for each in (name, BICUBIC))
        return f"{own.psnr - plain.psnr:+.2f} / {own.vmaf_neg:.1f} / {own.lpips:.3f}"

    groups = groups_of(samples)
    rows = [[name, *(cell(name, group) for group in groups.values())] for name in results]
    print_markdown(f"x{samples[0].scale}: dB over bicubic / VMAF-NEG / LPIPS", ["method", *groups], rows)


def print_leads(samples: Sequence[Sample], results: Results) -> None:
    contests = [(name, rival) for name in results for rival in RIVALS.get(name, ()) if rival in results]
    rows = [
        [sample.clip, sample.codec, *(f"{results[a][at].psnr - results[b][at].psnr:+.2f}" for a, b in contests)]
        for at, sample in enumerate(samples)
    ]
    print_markdown("Lead in PSNR on each clip, dB", ["clip", "codec", *(f"{a} over {b}" for a, b in contests)], rows)


def print_flicker(samples: Sequence[Sample], results: Results) -> None:
    def cell(flickers: list[float]) -> str:
        ratios = [flicker / plain.flicker for flicker, plain in zip(flickers, results[BICUBIC], strict=True)]
        return f"{fmean(ratios):.2f} / {max(ratios):.2f}"

    rows = []
    for name in (name for name in results if name in FAMILY or name in PREDECESSORS.values()):
        played = [each.flicker(by_regions(name, each, JUDGED), by_regions(name, each, JUDGED - 1)) for each in samples]
        rows.append([name, cell(played), cell([scores.flicker for scores in results[name]])])
    print_markdown("Flicker as a multiple of bicubic's: mean / worst", ["model", "by regions", "whole frames"], rows)


def frame_ms(name: str, sample: Sample, rule: str) -> float:
    """Luma only, as dnn_superres makes from grey input. Finding the regions is included."""
    frames = sample.batches[0] if rule == DETAIL else sample.batches[0][:2]
    started_s = time.perf_counter()
    for _ in inference(name).run(frames, find_regions([frame.y for frame in frames], rule)):
        pass
    return 1000 * (time.perf_counter() - started_s) / len(frames)


def print_speed(samples: Sequence[Sample], names: Sequence[str]) -> None:
    """The models take turns on each clip, so that a slow spell of the machine falls on all of them."""
    times: dict[tuple[str, str], list[float]] = defaultdict(list)
    for name in names:
        frame_ms(name, samples[0], ALL)  # the first run allocates
    for sample in samples:
        camera = "by regions, moving camera" if sample.camera_moves else "by regions, still camera"
        for name in names:
            times[name, "whole frames"].append(frame_ms(name, sample, ALL))
            times[name, camera].append(frame_ms(name, sample, DETAIL))
    columns = sorted({column for _, column in times}, reverse=True)
    rows = [[name, *(f"{median(times[name, column]):.1f}" for column in columns)] for name in names]
    title = (
        f"Milliseconds for a {samples[0].batches[0][0].size[1]}p frame on one thread of {machine()}, median of clips"
    )
    print_markdown(title, ["model", *columns], rows)


@click.command(help=__doc__)
@click.argument("clips", nargs=-1, required=True, type=options.PATH)
@click.option("--rivals", type=options.PATH, help="A folder with the files that peer_methods.py names.")
@click.option("--opencv", type=options.PATH, help="A Python with opencv-contrib 4.x, to time dnn_superres itself.")
@click.option("--cache", type=options.PATH, help="A folder that keeps encodes and scores for the next run.")
@click.option("--only", type=click.Choice(["quality", "flicker", "speed"]))
def main(
    clips: tuple[Path, ...], rivals: Path | None, opencv: Path | None, cache: Path | None, only: str | None
) -> None:
    cv2.setNumThreads(1)
    with tempfile.TemporaryDirectory() as scratch:
        for scale in (4, 2):
            samples = [load_sample(clip, scale, codec, cache or Path(scratch)) for clip in clips for codec in CODECS]
            methods = methods_for(scale, rivals)
            if only != "speed":
                results = {method.name: [scores_of(method, sample) for sample in samples] for method in methods}
                if only != "flicker":
                    print_means(samples, results)
                    print_leads(samples, results)
                if only != "quality":
                    print_flicker(samples, results)
            if only in (None, "speed"):
                smallest = min(sample.batches[0][0].size for sample in samples)
                timed = [each for each in samples if each.codec == "av1" and each.batches[0][0].size == smallest]
                print_speed(timed, [m.name for m in methods if m.name in FAMILY or m.name in PREDECESSORS.values()])
    if rivals and opencv and only in (None, "speed"):
        command = [opencv, "-c", OPENCV_TIMING, (rivals / NETWORKS["OpenCV FSRCNN"]).with_suffix(".pb")]
        seconds = float(subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True).stdout)
        print(f"\nOpenCV's dnn_superres FSRCNN: {1000 * seconds:.1f} ms for a 270p frame")


if __name__ == "__main__":
    main()
