"""The face variant on the last quarter of each clip, against real-time VP9 and low-delay SVT-AV1."""

import json
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean, median
from typing import Any

import click
import cv2
import numpy as np
from matplotlib.figure import Figure

from common import print_markdown
from rate_distortion import best_curve
from uprez.cli import options
from uprez_content.codecs.round_trip import round_trip
from uprez_content.media.frame import Frame
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import bicubic, even_size, resize, shrink
from uprez_content.networks.file import Model
from uprez_content.quality.lpips import lpips
from uprez_content.quality.pixel import psnr, ssim, wpsnr
from uprez_content.quality.vmaf import SpotVmaf
from uprez_content.upscale.face_restorer import FaceRestorer
from uprez_content.variants.face.codecs import CALL_CRF, TITLE_CRF, transmit
from uprez_content.variants.face.landmarks import Landmarker
from uprez_content.variants.face.packager import load_face_model
from uprez_content.variants.face.recipe import PRESETS, FaceRecipe
from uprez_content.variants.face.stream import fitted, small_size, to_send
from uprez_content.variants.face.train.job import train_face

TRAINED_SHARE = 0.75
SCORED_FRAMES = 16
ZOOMS = (1, 0.75, 0.5, 0.35)
VP9 = {"deadline": "realtime", "cpu-used": "5", "lag-in-frames": "0", "threads": "1", "g": "9999"}
RIVALS = {"VP9": (24, 37, 50, 61), "SVT-AV1": (26, 39, 51, 61)}
"""With their CRFs. Each has one keyframe."""
SMALL_STREAMS = (("av1", TITLE_CRF), ("vp9", TITLE_CRF), ("h264", TITLE_CRF), ("av1", CALL_CRF), ("vp9", CALL_CRF))
CURVE_STEPS = (1, 10, 30, 100, 200, 400, 700, 1500, 3000)
_DEFAULT = PRESETS["default"]
RECIPES = {
    "default": _DEFAULT,
    "pixel only": replace(_DEFAULT, adversarial=0, landmark=0, perceptual=0),
    **{f"no {term}": replace(_DEFAULT, **{term: 0}) for term in ("adversarial", "landmark", "perceptual")},  # type: ignore[arg-type]
    "paper": PRESETS["paper"],
}
COLUMNS = {
    "kbps": ".1f",
    "psnr": ".2f",
    "wpsnr": ".2f",
    "ssim": ".3f",
    "lpips": ".3f",
    "vmaf": ".1f",
    "landmark_px": ".2f",
}

Row = dict[str, float]


class HeldOut:
    def __init__(self, path: Path, short_side: int) -> None:
        info = probe(path)
        self.fps, self.small = info.fps, small_size(info.picture_format.size, short_side)
        self.frames = [
            fitted(f, self.small)
            for at, f in enumerate(constant_rate_frames(info))
            if at >= int(info.frames * TRAINED_SHARE)
        ]
        # An odd step meets every layer of the encoders' frame hierarchies, whose quality differs.
        step = ((len(self.frames) - 3) // (SCORED_FRAMES - 1) - 1) | 1
        self._scored = list(range(1, len(self.frames) - 1, max(1, step)))[-SCORED_FRAMES:]
        self._landmarker = Landmarker()
        self._boxes = {at: box for at in self._scored if (box := self._landmarker.find(self.frames[at].y))}

    def scored(self, coded: Iterable[tuple[Frame, int]]) -> tuple[list[Frame], float]:
        """The frames that are scored, and the kbit/s of all."""
        frames, sizes = zip(*coded, strict=True)
        return [frames[at] for at in self._scored], float(8 * sum(sizes) * self.fps / len(sizes) / 1000)

    def send_small(self, crf: float, codec: str = "av1", gray: bool = False) -> tuple[list[Frame], float]:
        return self.scored(transmit([to_send(frame, self.small, gray) for frame in self.frames], self.fps, codec, crf))

    def rival(self, name: str, zoom: float, crf: int) -> Row:
        """Shrunk and enlarged by bicubic."""
        encoder, settings = {
            "VP9": ("vp9", VP9 | {"crf": str(crf)}),
            "SVT-AV1": ("av1", {"preset": "7", "svtav1-params": f"pred-struct=1:lp=1:keyint=9999:crf={crf}"}),
        }[name]
        size = self.frames[0].size
        frames = (shrink(frame, even_size(size, zoom)) for frame in self.frames)
        sent = self.scored(round_trip(frames, self.fps, settings, encoder))
        return self.score(sent, lambda frame: resize(frame, size))

    def pixel_scores(self, pictures: Sequence[Frame]) -> Row:
        pairs = [(self.frames[at], picture) for at, picture in zip(self._scored, pictures, strict=True)]
        return {
            "psnr": fmean(psnr(a.y, b.y) for a, b in pairs),
            "wpsnr": fmean(wpsnr(a, b) for a, b in pairs),
            "ssim": fmean(ssim(a.y, b.y)[0] for a, b in pairs),
        }

    def score(self, sent: tuple[list[Frame], float], restore: Callable[[Frame], Frame] = lambda frame: frame) -> Row:
        pictures, vmaf, distances, errors = list(map(restore, sent[0])), SpotVmaf(with_neg=False), [], []
        for at, picture in zip(self._scored, pictures, strict=True):
            vmaf.push(self.frames[at - 1].y, self.frames[at].y, self.frames[at + 1].y, picture.y)
            distances += lpips(self.frames[at].to_rgb(), picture.to_rgb())
            if at in self._boxes:
                wanted, got = (
                    self._landmarker.points(frame.y, self._boxes[at]) for frame in (self.frames[at], picture)
                )
                errors.append(float(np.linalg.norm(wanted - got, axis=1).mean()))
        slow = {
            "lpips": fmean(distances),
            "vmaf": fmean(s.vmaf for s in vmaf.finish()),
            "landmark_px": fmean(errors or [math.nan]),
        }
        return {"kbps": sent[1]} | self.pixel_scores(pictures) | slow


def trained(
    path: Path, recipe: FaceRecipe, seconds: float, threads: int | None, output: Path, held: HeldOut
) -> tuple[Model, list[Row]]:
    """A model that is already in the folder is used again, with its curve."""
    curve_path, snapshots = output.with_suffix(".json"), list[tuple[int, float, Model]]()
    if not curve_path.exists():

        def observe(step: int, spent_s: float, snapshot: Callable[[], Model]) -> None:
            if step in CURVE_STEPS:
                snapshots.append((step, spent_s, snapshot()))

        result = train_face(path, output, recipe, seconds, TRAINED_SHARE, threads=threads, observer=observe)
        lows = held.send_small(TITLE_CRF)[0]
        points = [*snapshots, (result.steps, result.seconds, load_face_model(output)[0])]
        curve_path.write_text(
            json.dumps(
                [
                    {"step": n, "seconds": s} | held.pixel_scores(list(map(FaceRestorer(m).generate, lows)))
                    for n, s, m in points
                ]
            )
        )
    return load_face_model(output)[0], json.loads(curve_path.read_text())


def table(title: str, rows: dict[str, Row]) -> None:
    print_markdown(
        title,
        ["", *COLUMNS],
        [[name, *(format(row[key], form) for key, form in COLUMNS.items())] for name, row in rows.items()],
    )


def rival_rows(held: HeldOut, saved: Path) -> dict[str, list[Row]]:
    if not saved.exists():
        rows = {name: [held.rival(name, zoom, crf) for zoom in ZOOMS for crf in crfs] for name, crfs in RIVALS.items()}
        saved.write_text(json.dumps(rows))
    return dict(json.loads(saved.read_text()))


def leads(row: Row, rivals: Sequence[Row]) -> list[float]:
    """The rivals' bits for the same LPIPS as a multiple, and the leads in PSNR and VMAF at the same bitrate."""

    def hull(key: str, sign: int = 1) -> Any:
        return np.array(best_curve((each["kbps"], sign * each[key]) for each in rivals)).T

    log_rates, closeness = hull("lpips", -1)
    needed = math.exp(np.interp(-row["lpips"], closeness, log_rates, math.nan, math.nan))
    hulls = (hull("psnr"), hull("vmaf"))
    equal = [np.interp(math.log(row["kbps"]), rates, scores, math.nan, math.nan) for rates, scores in hulls]
    return [needed / row["kbps"], row["psnr"] - equal[0], row["vmaf"] - equal[1]]


def against_rivals(path: Path, held: HeldOut, model: Model, folder: Path) -> None:
    restorer, rivals = FaceRestorer(model), rival_rows(held, folder / f"{path.stem}-rivals.json")
    ours = {
        f"{codec}, CRF {crf:g}": held.score(held.send_small(crf, codec), restorer.restore)
        for codec, crf in SMALL_STREAMS
    }
    usual = held.send_small(TITLE_CRF)
    plain = {
        "av1, gray": held.score(held.send_small(TITLE_CRF, gray=True), restorer.restore),
        "av1 by bicubic": held.score(usual, lambda frame: bicubic(frame, held.frames[0].size)),
    }
    table(path.name, ours | plain)
    groups = {"the better of VP9 and SVT-AV1": rivals["VP9"] + rivals["SVT-AV1"]} | rivals
    print_markdown(
        "The rival's bits at equal LPIPS / our lead in dB / in VMAF, at equal bitrate",
        ["", *groups],
        [
            [name, *("{:.2f}x / {:+.2f} / {:+.1f}".format(*leads(row, group)) for group in groups.values())]
            for name, row in ours.items()
        ],
    )
    times = []
    for low in usual[0]:
        started_s = time.perf_counter()
        restorer.restore(low)
        times.append(time.perf_counter() - started_s)
    print(
        f"\nThe model has {len(model.to_bytes()) / 1000:.0f} kB after {model.notes['steps']} steps, is trusted with "
        f"{fmean(map(restorer.trust, usual[0])):.0%}, and restores {1 / median(times):.0f} frames a second on a thread."
    )


def plot(curves: dict[str, list[Row]], path: Path) -> None:
    """As the paper's Figures 6 to 8."""
    figure = Figure((12, 3.4), layout="constrained")
    for axes, key in zip(figure.subplots(1, 3), ("wpsnr", "ssim", "seconds"), strict=True):
        for name, curve in curves.items():
            axes.plot(
                [point["step"] for point in curve],
                [point[key] for point in curve],
                ".-",
                label=name if key == "ssim" else None,
            )
        axes.set(xlabel="training steps", ylabel=key if key == "seconds" else key.upper(), xscale="log")
    figure.legend(loc="outside right upper")
    figure.savefig(path, dpi=90)


@click.command(help=__doc__)
@click.argument("clips", nargs=-1, required=True, type=options.PATH)
@click.option("-o", "--output", "folder", type=options.PATH, default="benchmarks/out/face")
@click.option("--minutes", default=10.0)
@click.option("--steps", type=int, help="In place of --minutes, to compare recipes step for step.")
@click.option("--threads", type=int)
@click.option(
    "--recipe", "names", multiple=True, type=click.Choice(list(RECIPES)), help="Compare these, in place of the rivals."
)
def main(
    clips: tuple[Path, ...],
    folder: Path,
    minutes: float,
    steps: int | None,
    threads: int | None,
    names: tuple[str, ...],
) -> None:
    cv2.setNumThreads(1)
    folder.mkdir(parents=True, exist_ok=True)
    curves = {}
    for path in clips:
        rows = {}
        for name in names or ["default"]:
            held, output = (
                HeldOut(path, RECIPES[name].short_side),
                folder / f"{path.stem}-{name}-{steps or f'{60 * minutes:.0f}s'}.uprez",
            )
            model, curves[name if names else path.stem] = trained(
                path, replace(RECIPES[name], steps=steps), 60 * minutes, threads, output, held
            )
            if names:
                label = f"{name}, {model.notes['steps']} steps, {min(held.frames[0].size)} px"
                rows[label] = held.score(held.send_small(TITLE_CRF), FaceRestorer(model).generate)
            else:
                against_rivals(path, held, model, folder)
        if rows:
            table(f"Recipes on {path.name}", rows)
    plot(curves, folder / ("recipes.png" if names else "training.png"))


if __name__ == "__main__":
    main()
