"""Each hiding codec against itself with hiding off, and the JPEG-style one against libjpeg. Every size is a file's."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import islice
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean

import click
import cv2
import numpy as np
from matplotlib.figure import Figure

from common import machine, print_markdown
from rate_distortion import Point, bd_rate, upper_hull
from uprez.cli import options
from uprez_content.encode.ladder import plan_ladder
from uprez_content.media.frame import Frame, Plane, as_plane
from uprez_content.media.picture import is_picture, read_picture
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import shrink
from uprez_content.quality.pixel import psnr
from uprez_content.variants.hiding.motion import DEFAULT_QUALITY, Segment, Timing, encode_segment
from uprez_content.variants.hiding.stills import hide_decode, hide_encode

JPEG_QUALITIES = (10, 20, 35, 50, 75, 90)
BLOCK_QUALITIES = (10, 50, 90)
VIDEO_QUALITIES = (30, 45, 60, 75)
PAPER_QUALITY = 50
CLIP_FRAMES, FPS = 60, Fraction(30)

Curves = dict[str, list[Point]]


def ours(codec: str, hidden: int, rgb: Plane, quality: int) -> Point:
    data = hide_encode(rgb, codec, quality, hidden)
    return 8 * len(data) / rgb[..., 0].size, psnr(rgb, hide_decode(data))


def libjpeg(rgb: Plane, quality: int) -> Point:
    data = cv2.imencode(".jpg", rgb[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1])[1]
    return 8 * len(data) / rgb[..., 0].size, psnr(
        rgb, as_plane(np.asarray(cv2.imdecode(data, cv2.IMREAD_COLOR))[..., ::-1])
    )


STILLS: dict[str, tuple[Callable[[Plane, int], Point], Sequence[int]]] = {
    "libjpeg": (libjpeg, (5, *JPEG_QUALITIES, 95)),
    "jpeg, off": (partial(ours, "jpeg", 0), JPEG_QUALITIES),
    "jpeg": (partial(ours, "jpeg", 6), JPEG_QUALITIES),
    "fractal, off": (partial(ours, "fractal", 0), BLOCK_QUALITIES),
    "fractal": (partial(ours, "fractal", 3), BLOCK_QUALITIES),
    "vq, off": (partial(ours, "vq", 0), BLOCK_QUALITIES),
    "vq": (partial(ours, "vq", 2), BLOCK_QUALITIES),
}
VIDEOS = {"video, off": (0, False), "video, in coefficients only": (6, False), "video": (6, True)}
PAIRS = [
    *((name, f"{name}, off") for name in ("jpeg", "fractal", "vq", "video")),
    ("jpeg", "libjpeg"),
    ("video", "video, in coefficients only"),
]
FRACTAL_BITS = (1, 2, 4, 5, 6)


def excerpt(path: Path) -> list[Frame]:
    """Two seconds from the middle, at 180p."""
    info = replace(probe(path), fps=FPS)
    [plan], start = plan_ladder(info.picture_format.size, FPS, [180]), max(0, (info.frames - CLIP_FRAMES) // 2)
    return [shrink(frame, plan.size) for frame in islice(constant_rate_frames(info), start, start + CLIP_FRAMES)]


def curves_of(path: Path) -> Curves:
    cv2.setNumThreads(1)
    if is_picture(path):
        rgb = read_picture(path)
        curves = {name: [method(rgb, quality) for quality in qualities] for name, (method, qualities) in STILLS.items()}
        return curves | {f"fractal {bits}": [ours("fractal", bits, rgb, PAPER_QUALITY)] for bits in FRACTAL_BITS}
    frames, curves = excerpt(path), defaultdict(list)
    for name, (hidden, in_vectors) in VIDEOS.items():
        for quality in VIDEO_QUALITIES:
            data, _ = encode_segment(frames, Timing(0, len(frames), FPS), quality, hidden, in_vectors)
            score = fmean(psnr(a.y, b.y) for a, b in zip(frames, Segment(data).frames(), strict=True))
            curves[name].append((8 * len(data) / len(frames) / frames[0].y.size, score))
    return dict(curves)


def mean_curve(results: Sequence[Curves], name: str) -> list[Point]:
    points = np.array([each[name] for each in results if name in each])
    return list(zip(np.exp(np.log(points[..., 0]).mean(0)).tolist(), points[..., 1].mean(0).tolist(), strict=True))


def saving_by_quality(results: Sequence[Curves], name: str, anchor: str) -> tuple[np.ndarray, np.ndarray]:
    hulls = [np.array(upper_hull(mean_curve(results, each))) for each in (anchor, name)]
    levels = np.linspace(max(hull[0, 1] for hull in hulls), min(hull[-1, 1] for hull in hulls), 40)
    before, after = (np.interp(levels, hull[:, 1], hull[:, 0]) for hull in hulls)
    return levels, 100 * np.expm1(after - before)


def report(results: Sequence[Curves], output: Path) -> None:
    pairs, rows = [pair for pair in PAIRS if any(pair[0] in each for each in results)], []
    figure = Figure((3 * len(pairs), 6), layout="constrained")
    for (name, anchor), (top, bottom) in zip(pairs, figure.subplots(2, len(pairs), squeeze=False).T, strict=True):
        rates = [bd_rate(each[anchor], each[name]) for each in results if name in each]
        levels, change = saving_by_quality(results, name, anchor)
        wins = f"{levels[change < 0].min():.1f} to {levels[change < 0].max():.1f}" if (change < 0).any() else "nowhere"
        rows.append(
            [
                name,
                anchor,
                f"{fmean(rates):+.1%}",
                f"{min(rates):+.1%} to {max(rates):+.1%}",
                wins,
                f"{levels[0]:.1f} to {levels[-1]:.1f}",
            ]
        )
        for each in (anchor, name):
            top.plot(*zip(*mean_curve(results, each), strict=True), ".-", label=each)
        top.set(xlabel="bits a pixel", ylabel="PSNR, dB")
        top.legend(fontsize=8)
        bottom.plot(levels, change)
        bottom.axhline(0, color="grey", lw=0.8)
        bottom.set(xlabel="PSNR, dB", ylabel="change in size, %")
    figure.savefig(output, dpi=80)
    print_markdown(
        "BD-rate; negative is a saving", ["codec", "against", "mean", "range", "wins from, dB", "tested, dB"], rows
    )
    if any("fractal" in each for each in results):
        at = BLOCK_QUALITIES.index(PAPER_QUALITY)
        points = {bits: mean_curve(results, f"fractal {bits}")[0] for bits in FRACTAL_BITS} | {
            3: mean_curve(results, "fractal")[at]
        }
        rate, score = mean_curve(results, "fractal, off")[at]
        rows = [[str(bits), f"{1 - r / rate:.1%}", f"{score - s:.2f}"] for bits, (r, s) in sorted(points.items())]
        print_markdown(
            "Fractal with 8x8 blocks, as the paper's Figure 1", ["hidden bits", "smaller by", "dB lost"], rows
        )


def speed(paths: Sequence[Path]) -> None:
    def seconds(work: Callable[[], object]) -> float:
        started_s = time.perf_counter()
        work()
        return time.perf_counter() - started_s

    rows = []
    for rgb in map(read_picture, islice(filter(is_picture, paths), 1)):
        rows += [
            [f"encode {rgb.shape[1]}x{rgb.shape[0]}, {codec}", f"{seconds(partial(hide_encode, rgb, codec)):.2f} s"]
            for codec in ("jpeg", "fractal", "vq")
        ]
    for path in (path for path in paths if not is_picture(path)):
        data, shown = encode_segment(excerpt(path), Timing(0, CLIP_FRAMES, FPS), DEFAULT_QUALITY)
        rows.append(
            [
                f"decode {path.stem} at 180p",
                f"{len(shown) / seconds(partial(list, Segment(data).frames())):.0f} frames a second",
            ]
        )
    print_markdown(f"Speed, on {machine()}", ["", ""], rows)


@click.command(help=__doc__)
@click.argument("paths", metavar="PICTURE_OR_CLIP...", nargs=-1, required=True, type=options.PATH)
@click.option("-o", "--output", type=options.PATH, default="benchmarks/out/hiding.png")
@click.option("--jobs", default=1)
def main(paths: tuple[Path, ...], output: Path, jobs: int) -> None:
    output.parent.mkdir(parents=True, exist_ok=True)
    speed(paths)
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        report(list(pool.map(curves_of, paths)), output)


if __name__ == "__main__":
    main()
