"""The ROI presets against stock x265 and SVT-AV1: mAP against bitrate, and what each keeps behind another scaler."""

import json
import math
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from pathlib import Path
from statistics import fmean, geometric_mean, median

import av
import click
import cv2
import torch
from matplotlib.figure import Figure

from common import print_markdown
from detection_scores import COCO_IOUS, TRUE_SCORE, Found, above, count, count_hits, detect_in, mean_average_precision
from rate_distortion import Point, bd_rate, upper_hull
from uprez.cli import options
from uprez_content.codecs.encoder import add_video_stream, open_encoder
from uprez_content.encode.source import FileSource
from uprez_content.media.frame import Frame
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import even_size, shrink
from uprez_content.variants.roi.check import UNIFORM_QP
from uprez_content.variants.roi.detectors.base import Detection, Detector
from uprez_content.variants.roi.detectors.defaults import DEFAULT_DETECTOR, DEFAULT_THRESHOLD
from uprez_content.variants.roi.detectors.load import load_network
from uprez_content.variants.roi.encoder import CODECS, GROUP_FRAMES
from uprez_content.variants.roi.packager import start_coding
from uprez_content.variants.roi.settings import RoiSettings
from uprez_content.variants.roi.stream import Stream

PLACES = (0.5, 0.25, 0.75, 0.125, 0.375, 0.625, 0.875, 0)
"""A clip's excerpt is the first of these in which the source has `LEAST_OBJECTS`."""
LEAST_OBJECTS, FAINT_SCORE = 16, 0.4
X265 = f"log-level=none:info=0:pools=none:frame-threads=1:open-gop=0:scenecut=0:keyint={GROUP_FRAMES}"
STOCK = {
    "x265": ("h265", "medium", "x265-params", f"{X265}:bframes=0", (20, 26, 32, 38, 44)),
    "SVT-AV1": ("av1", "7", "svtav1-params", f"pred-struct=1:lp=1:keyint={GROUP_FRAMES}", (24, 36, 48, 58)),
    "x265, B-frames": ("h265", "medium", "x265-params", X265, (24, 30, 36, 42)),
}
SAME_GOP = ("x265", "SVT-AV1")
SMALLER_SIDES = (432, 288)
CRF_STEPS = {"robust": (-5, 0, 5, 10), "live": (-8, -4, 0, 5, 10)}


class Excerpt:
    """One group of frames. Streams and their detections are kept in `folder`, so an interrupted run resumes."""

    def __init__(self, clip: Path, folder: Path, detectors: Sequence[Detector]) -> None:
        self.name, self._detectors, whole = clip.stem, detectors, probe(clip)
        self.size = whole.picture_format.size
        for first in (int(place * (whole.frames - GROUP_FRAMES)) for place in PLACES):
            self._folder = folder / f"{clip.stem}-{first}"
            self._folder.mkdir(parents=True, exist_ok=True)
            self.source = self._made("source", partial(_cut, clip, first))
            if count(above(self.found(self.source), TRUE_SCORE)) >= LEAST_OBJECTS:
                break
        else:
            raise click.ClickException(f"the detector finds too little in {clip}")
        self._info = probe(self.source)

    def stock(self, family: str, side: int, rate: str) -> Path:
        encoder, preset, option, params, _ = STOCK[family]
        settings = {"preset": preset, option: f"{params}:{rate}"}
        return self._made(f"{family}-{side}-{rate}", partial(self._encode, encoder, settings, side))

    def uniform(self) -> Path:
        settings = CODECS["h265"].options(self.size, UNIFORM_QP)
        return self._made("uniform", partial(self._encode, "h265", settings, min(self.size)))

    def ours(self, preset: str, crf_step: int = 0) -> Path:
        usual = start_coding(self._info, self._detectors[0], RoiSettings(preset=preset)).crf
        settings = RoiSettings(preset=preset, crf=usual and usual + crf_step)
        return self._made(f"{preset}-{settings.crf}", partial(self._package, settings))

    def found(self, video: Path, detector: int = 0) -> Found:
        saved = video.with_name(f"{video.stem}-{self._detectors[detector].network.name}.json")
        if not saved.exists():
            saved.write_text(json.dumps(detect_in(video, self.size, self._detectors[detector])))
        return [[Detection(*row) for row in frame] for frame in json.loads(saved.read_text())]

    def kbps(self, video: Path) -> float:
        """Of the coded frames, without the container."""
        with av.open(video) as container:
            return float(8 * sum(packet.size for packet in container.demux()) * self._info.fps / GROUP_FRAMES / 1000)

    def point(self, video: Path, ious: Sequence[float]) -> Point:
        truth, found = self.found(self.source), self.found(video)
        return self.kbps(video), fmean(mean_average_precision(truth, found, each) for each in ious)

    @cached_property
    def _frames(self) -> list[Frame]:
        return list(constant_rate_frames(self._info))

    def _made(self, name: str, make: Callable[[Path], None]) -> Path:
        path = self._folder / f"{name}.mp4"
        if not path.exists():
            make(unfinished := self._folder / "unfinished.mp4")
            unfinished.rename(path)
        return path

    def _encode(self, encoder: str, settings: dict[str, str], side: int, path: Path) -> None:
        size = even_size(self.size, side / min(self.size))
        with av.open(path, "w") as container:
            stream = add_video_stream(container, encoder, self._info.fps)
            open_encoder(encoder, size, self._frames[0], self._info.fps, settings, stream=stream)
            for frame in self._frames:
                container.mux(stream.encode(shrink(frame, size).to_av()))
            container.mux(stream.encode(None))

    def _package(self, settings: RoiSettings, path: Path) -> None:
        """The variant's own files, joined."""
        coding = start_coding(self._info, self._detectors[0], settings)
        with tempfile.TemporaryDirectory() as scratch:
            stream = Stream(Path(scratch), FileSource(self._info), coding.size, CODECS[settings.codec], coding.options)
            for each in coding.frames:
                stream.add(each.trial.data, each.is_keyframe)
            stream.finish()
            files = [*stream.folder.glob("init*"), *sorted(stream.folder.glob("*.m4s"))]
            path.write_bytes(b"".join(file.read_bytes() for file in files))


def _cut(clip: Path, first: int, path: Path) -> None:
    """Lossless, and tagged with the matrix that uprez reads the clip by."""
    cut = f"trim=start_frame={first}:end_frame={first + GROUP_FRAMES},setpts=PTS-STARTPTS"
    command = ["ffmpeg", "-v", "error", "-y", "-i", clip, "-an", "-vf", cut, "-qp", 0, "-preset", "ultrafast"]
    subprocess.run(list(map(str, [*command, "-colorspace", probe(clip).picture_format.matrix, path])), check=True)


def streams_of(excerpt: Excerpt) -> dict[str, dict[tuple[int, int], Path]]:
    """For each method, by the size (0 is the source's) and the CRF or its step."""
    full = min(excerpt.size)
    streams = {
        family: {
            (side, crf): excerpt.stock(family, min(full, side or full), f"crf={crf}")
            for side in (0, *SMALLER_SIDES[: None if family in SAME_GOP else 1])
            for crf in STOCK[family][-1]
        }
        for family in STOCK
    }
    return streams | {name: {(0, step): excerpt.ours(name, step) for step in CRF_STEPS[name]} for name in CRF_STEPS}


def print_bd_rates(title: str, curves: dict[str, dict[str, list[Point]]]) -> None:
    def against(points: dict[str, list[Point]], rivals: Iterable[str]) -> list[float]:
        """Against whichever of the rivals is the harder to beat."""
        each = [[bd_rate(points[rival], points[name]) for rival in rivals] for name in CRF_STEPS]
        return [100 * max((rate for rate in rates if not math.isnan(rate)), default=math.nan) for rates in each]

    rows = {name: against(points, SAME_GOP) + against(points, ["x265, B-frames"]) for name, points in curves.items()}
    columns = zip(*list(rows.values())[:-1], strict=True)
    rows["Median of the clips"] = [median([x for x in column if not math.isnan(x)] or [math.nan]) for column in columns]
    header = ["clip", *CRF_STEPS, *(f"{name}, against B-frames" for name in CRF_STEPS)]
    print_markdown(title, header, [[name, *(f"{value:+.0f}" for value in row)] for name, row in rows.items()])


def print_kept(excerpts: Sequence[Excerpt], detectors: int) -> None:
    def share(videos: list[Path], detector: int, in_source: float, in_stream: float) -> tuple[int, int, int]:
        pairs = [
            (above(each.found(each.source, detector), in_source), above(each.found(video, detector), in_stream))
            for each, video in zip(excerpts, videos, strict=True)
        ]
        hits = sum(count_hits(truth, found) for truth, found in pairs)
        return hits, sum(count(truth) for truth, _ in pairs), sum(count(found) for _, found in pairs)

    methods = {f"QP {UNIFORM_QP}": [each.uniform() for each in excerpts]}
    methods |= {"x265 CRF 36, B-frames": [each.stock("x265, B-frames", min(each.size), "crf=36") for each in excerpts]}
    methods |= {name: [each.ours(name) for each in excerpts] for name in ("fast", *CRF_STEPS)}
    rows = []
    for name, videos in methods.items():
        size = median(
            each.kbps(video) / each.kbps(each.uniform()) for each, video in zip(excerpts, videos, strict=True)
        )
        hits, objects, reported = share(videos, 0, DEFAULT_THRESHOLD, DEFAULT_THRESHOLD)
        others = [share(videos, 0, TRUE_SCORE, FAINT_SCORE)]
        others += [share(videos, at, DEFAULT_THRESHOLD, DEFAULT_THRESHOLD) for at in range(1, detectors)]
        invented = reported - share(videos, 0, FAINT_SCORE, DEFAULT_THRESHOLD)[0]
        kept = [f"{a / b:.1%} of {b}" for a, b, _ in [(hits, objects, 0), *others]]
        rows.append([name, f"{size:.2f}", reported - hits, invented, *kept])
    header = ["stream", "median size", "extra", f"of them under {FAINT_SCORE} in the source", "kept", "faint kept"]
    print_markdown("At the defaults", header + ["kept by the other detector"] * (detectors - 1), rows)


def plot(points: dict[str, list[Point]], path: Path) -> None:
    figure = Figure((7, 4), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="kbit/s, geometric mean of the clips", ylabel="mean mAP at IoU 0.5")
    for name, own in points.items():
        axes.plot(*zip(*((math.exp(x), y) for x, y in upper_hull(own)), strict=True), ".-", label=name)
    axes.grid(alpha=0.3, which="both")
    axes.legend()
    figure.savefig(path, dpi=90)


@click.command(help=__doc__)
@click.argument("clips", nargs=-1, required=True, type=options.PATH)
@click.option("-o", "--output", "folder", type=options.PATH, default="benchmarks/out/roi")
@click.option("--other", help="A second detector, which the streams were not made for.")
def main(clips: tuple[Path, ...], folder: Path, other: str | None) -> None:
    cv2.setNumThreads(1)
    torch.set_num_threads(1)
    detectors = [Detector(load_network(name), threads=1) for name in filter(None, [DEFAULT_DETECTOR, other])]
    excerpts = [Excerpt(clip, folder, detectors) for clip in clips]
    print_kept(excerpts, len(detectors))
    streams = [streams_of(each) for each in excerpts]
    for title, ious in (("mAP from IoU 0.5 to 0.95", COCO_IOUS), ("mAP at IoU 0.5", COCO_IOUS[:1])):
        curves = {
            each.name: {name: [each.point(video, ious) for video in videos.values()] for name, videos in own.items()}
            for each, own in zip(excerpts, streams, strict=True)
        }
        together = {
            name: [
                (geometric_mean(kbps for kbps, _ in setting), fmean(score for _, score in setting))
                for setting in zip(*(each[name] for each in curves.values()), strict=True)
            ]
            for name in streams[0]
        }
        print_bd_rates(f"BD-rate in {title}, percent", curves | {"All clips on one curve": together})
    plot(together, folder / "roi-rivals.png")


if __name__ == "__main__":
    main()
