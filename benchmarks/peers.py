"""uprez's models beside interpolation and other people's networks: quality, flicker and speed on one thread."""

import subprocess
import time
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from statistics import fmean, median

import click
import cv2
import numpy as np

from common import JUDGED, Excerpt, machine, print_markdown
from uprez.cli import options
from uprez_content.media.frame import BT709, Frame, Plane, as_plane
from uprez_content.media.scale import bicubic_plane, resize_plane, with_luma
from uprez_content.onnx_graph import open_session
from uprez_content.quality.pixel import mse, psnr
from uprez_content.sr.catalog import PAPER_MODEL, load_model
from uprez_content.sr.regions import DETAIL, find_regions
from uprez_content.sr.upscaler import Upscaler

MODELS = ("nano", "small", "medium", "large")
UNSHARP_GRID = list(product((1.0, 1.5, 2.0, 3.0), (0.25, 0.5, 0.75, 1.0, 1.5)))
OPENCV_TIMING = """
import sys, time, statistics, cv2, numpy as np
cv2.setNumThreads(1)
net = cv2.dnn_superres.DnnSuperResImpl_create()
net.readModel(sys.argv[1]); net.setModel("fsrcnn", 4)
luma, times = np.random.randint(0, 256, (int(sys.argv[3]), int(sys.argv[2])), np.uint8), []
for _ in range(10):
    started = time.perf_counter(); net.upsample(luma); times.append(time.perf_counter() - started)
print(statistics.median(times[1:]))
"""

Method = Callable[[Sequence[Frame], int], Frame]
"""Makes the picture of one frame of a batch."""


def by_luma(upscale: Callable[[Plane], Plane]) -> Method:
    return lambda batch, at: with_luma(batch[at], upscale(batch[at].y))


def lanczos(luma: Plane, sigma: float = 1, amount: float = 0) -> Plane:
    large = cv2.resize(luma, None, fx=4, fy=4, interpolation=cv2.INTER_LANCZOS4)
    return as_plane(
        cv2.addWeighted(large, 1 + amount, cv2.GaussianBlur(large, (0, 0), sigma), -amount, 0) if amount else large
    )


def peer(path: Path, rgb: bool) -> Method:
    session = open_session(path.read_bytes(), threads=1)

    def run(planes: Plane) -> Plane:
        [result] = session.run(None, {"x": planes[None].astype(np.float32) / 255})
        return as_plane(np.clip(result[0] * 255 + 0.5, 0, 255))

    def through_rgb(batch: Sequence[Frame], at: int) -> Frame:
        assert batch[at].matrix == BT709
        return Frame.from_rgb(run(batch[at].to_rgb().transpose(2, 0, 1)).transpose(1, 2, 0))

    return through_rgb if rgb else by_luma(lambda luma: run(luma[None])[0])


def with_regions(upscaler: Upscaler) -> Method:
    def run(batch: Sequence[Frame], at: int) -> Frame:
        lumas = [frame.y for frame in batch]
        return with_luma(batch[at], upscaler.upscale_one_of(find_regions(lumas, DETAIL), at))

    return run


def flicker(excerpt: Excerpt, earlier: list[Frame], later: list[Frame]) -> float:
    """The mean square of (change shown - change in the source), from one frame to the next."""
    errors = []
    for (before, source, _), a, b in zip(excerpt.sources, earlier, later, strict=True):
        shown = resize_plane(b.y, source.size).astype(np.float32) - resize_plane(a.y, source.size)
        errors.append(float(np.square(shown - (source.y.astype(np.float32) - before.y)).mean()))
    return fmean(errors)


def frame_ms(method: Method, upscaler: Upscaler | None, batches: list[list[Frame]]) -> float:
    """Ours run whole batches, finding their regions included. Like dnn_superres on grey input, they make luma only."""
    times = []
    for batch in batches if upscaler else batches[:4]:
        started, lumas = time.perf_counter(), [frame.y for frame in batch]
        count = len(list(upscaler.upscale_batch(find_regions(lumas, DETAIL)))) if upscaler else len([method(batch, 0)])
        times.append(1000 * (time.perf_counter() - started) / count)
    return fmean(times) if upscaler else median(times)


def regions_row(excerpt: Excerpt, batches: list[list[Frame]], upscaler: Upscaler) -> list[str]:
    """What regions cost in quality: the share of the whole-frame drop in squared error that they keep."""
    found = [find_regions([frame.y for frame in batch], DETAIL) for batch in batches]
    drops = []
    for (_, source, _), batch in zip(excerpt.sources, batches, strict=True):
        low = batch[JUDGED].y
        lumas = (
            bicubic_plane(low, (4 * low.shape[1], 4 * low.shape[0])),
            upscaler.upscale(low),
            with_regions(upscaler)(batch, JUDGED).y,
        )
        plain, whole, partial = (mse(source.y, resize_plane(luma, source.size)) for luma in lumas)
        drops.append((plain - partial, plain - whole))
    kept = sum(partial for partial, _ in drops) / sum(whole for _, whole in drops)
    least = min((partial / whole for partial, whole in drops if whole > 0), default=1)
    return [f"{value:.0%}" for value in (fmean(r.covered for r in found), fmean(r.work for r in found), kept, least)]


def best_unsharp(excerpt: Excerpt, batches: list[list[Frame]]) -> tuple[float, float]:
    """Chosen by PSNR on the very frames that are scored, which favours it."""
    pairs = [(source, batch[JUDGED].y) for (_, source, _), batch in zip(excerpt.sources, batches, strict=True)]
    return max(
        UNSHARP_GRID, key=lambda mask: sum(psnr(s.y, resize_plane(lanczos(low, *mask), s.size)) for s, low in pairs)
    )


def make_methods(
    excerpt: Excerpt, batches: list[list[Frame]], peers: Path | None, tune_mask: bool
) -> dict[str, Method]:
    mask = best_unsharp(excerpt, batches) if tune_mask else UNSHARP_GRID[0]
    methods = {
        "bicubic": by_luma(lambda luma: bicubic_plane(luma, (4 * luma.shape[1], 4 * luma.shape[0]))),
        "Lanczos": by_luma(lanczos),
        "Lanczos + unsharp": by_luma(lambda luma: lanczos(luma, *mask)),
    }
    if peers:
        methods["OpenCV FSRCNN"] = peer(peers / "FSRCNN_x4.onnx", rgb=False)
        methods["OpenCV ESPCN"] = peer(peers / "ESPCN_x4.onnx", rgb=False)
        methods["SPAN-tiny"] = peer(peers / "SPAN_tiny_x4.onnx", rgb=True)
    methods[PAPER_MODEL] = by_luma(Upscaler(load_model(PAPER_MODEL)).upscale)
    return methods | {name: with_regions(Upscaler(load_model(name))) for name in MODELS}


def camera_moves(batch: Sequence[Frame]) -> bool:
    """The picture as a whole shifts by half a pixel or more within the batch."""
    window = cv2.createHanningWindow(batch[0].size, cv2.CV_32F)
    shift, _ = cv2.phaseCorrelate(batch[0].y.astype(np.float32), batch[-1].y.astype(np.float32), window)
    return max(map(abs, shift)) >= 0.5


def speed(methods: dict[str, Method], batches: list[list[Frame]], peers: Path | None, opencv: Path | None) -> None:
    groups = {
        "still camera": [b for b in batches if not camera_moves(b)],
        "moving camera": [b for b in batches if camera_moves(b)],
    }
    groups = {f"{name} ({len(group)} batches)": group for name, group in groups.items() if group}
    upscalers = {name: Upscaler(load_model(name)) for name in MODELS}
    times = {
        name: [frame_ms(method, upscalers.get(name), group) for group in groups.values()]
        for name, method in methods.items()
    }
    if peers and opencv:
        command = [opencv, "-c", OPENCV_TIMING, peers / "FSRCNN_x4.pb", *batches[0][0].size]
        times["dnn_superres"] = [
            1000 * float(subprocess.run(list(map(str, command)), capture_output=True, check=True).stdout)
        ] * len(groups)
    rows = [[name, *(f"{each:.1f}" for each in values)] for name, values in times.items()]
    print_markdown(f"Milliseconds a frame, on one thread of {machine()}", ["method", *groups], rows)


def quality(excerpt: Excerpt, methods: dict[str, Method], batches: list[list[Frame]], title: str) -> None:
    pictures = {name: [method(batch, JUDGED) for batch in batches] for name, method in methods.items()}
    scores = excerpt.score(pictures)
    flickers = {
        n: flicker(excerpt, [m(batch, JUDGED - 1) for batch in batches], pictures[n]) for n, m in methods.items()
    }
    rows = [
        [
            name,
            f"{s['psnr']:.2f}",
            f"{s['psnr'] - scores['bicubic']['psnr']:+.2f}",
            f"{s['vmaf_neg']:.1f}",
            f"{s['lpips']:.3f}",
            f"{flickers[name] / flickers['bicubic']:.3f}",
        ]
        for name, s in scores.items()
    ]
    print_markdown(title, ["method", "PSNR", "gain", "VMAF-NEG", "LPIPS", "flicker / bicubic's"], rows)
    header = ["pixels covered", "work", "gain kept", "on the worst frame"]
    print_markdown("Regions, with medium", header, [regions_row(excerpt, batches, Upscaler(load_model("medium")))])


@click.command(help=__doc__)
@click.argument("clips", nargs=-1, required=True, type=options.PATH)
@click.option("--rung", default=270)
@click.option("--crf", default=24.0)
@click.option("--batches", "count", default=12, help="How many evenly spread batches of each clip are used.")
@click.option(
    "--peers", type=options.PATH, help="A folder with FSRCNN_x4.{pb,onnx}, ESPCN_x4.onnx and SPAN_tiny_x4.onnx."
)
@click.option("--opencv", type=options.PATH, help="A Python with opencv-contrib 4.x, to time dnn_superres itself.")
@click.option("--only", type=click.Choice(["quality", "speed"]))
def main(
    clips: tuple[Path, ...],
    rung: int,
    crf: float,
    count: int,
    peers: Path | None,
    opencv: Path | None,
    only: str | None,
) -> None:
    cv2.setNumThreads(1)
    every_batch = []
    for path in clips:
        excerpt = Excerpt.of(path, count)
        batches, rate_bps = excerpt.encode(excerpt.shrunk(rung), crf)
        methods = make_methods(excerpt, batches, peers, tune_mask=only != "speed")
        every_batch += batches
        print(f"\n{path.name}: the camera moves in {sum(map(camera_moves, batches))} of {len(batches)} batches")
        if only != "speed":
            quality(excerpt, methods, batches, f"{path.name} at {rung}p, CRF {crf:g}, {rate_bps / 1000:.0f} kbit/s")
    if only != "quality":
        speed(methods, every_batch, peers, opencv)


if __name__ == "__main__":
    main()
