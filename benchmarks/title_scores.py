"""Score an encode of a whole title, in every shot, and keep the scores so that a run can be repeated cheaply."""

import io
import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from itertools import pairwise, repeat
from pathlib import Path

import av
import numpy as np
from av.video.reformatter import Interpolation, VideoReformatter

from uprez_content.encode.stills import LONGEST_FRAME_S
from uprez_content.media.frame import Frame, Size
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.packaging.plan.cuts import find_cuts, thumbnail
from uprez_content.quality.pixel import psnr
from uprez_content.quality.ssimulacra2 import Ssimulacra2
from uprez_content.quality.vmaf import SpotVmaf
from uprez_content.quality.xpsnr import Xpsnr

METRICS = {"vmaf_neg": "VMAF-NEG", "psnr": "PSNR", "xpsnr": "XPSNR", "ssimulacra2": "SSIMULACRA2"}
STEPS = {"psnr": 7, "xpsnr": 7, "vmaf_neg": 21, "ssimulacra2": 35}
"""One frame in so many is scored. They are odd, to meet every layer of a mini-GOP."""

Show = Callable[[Iterator[Frame]], Iterator[Callable[[], Frame]]]
"""From decoded frames, a way to get each as it is shown. Only the scored ones are asked for."""


@dataclass(frozen=True)
class Result:
    size_bytes: int
    side: int
    frames: dict[str, dict[int, float]]
    """Each metric's scores, by frame."""


def lanczos(frame: Frame, size: Size, scaler: VideoReformatter) -> Frame:
    flags = Interpolation.LANCZOS | Interpolation.ACCURATE_RND
    return Frame.from_av(scaler.reformat(frame.to_av(), *size, interpolation=flags, threads=1))


def frames_by_tick(container: av.container.InputContainer, fps: Fraction, ticks: int) -> Iterator[Frame]:
    """What is on the screen at each tick. A frame that lasts is the same object at all of them."""
    origin_s, last, done = None, None, 0
    for picture in container.decode(video=0):
        origin_s = picture.time if origin_s is None else origin_s
        start = round((picture.time - origin_s) * fps)
        yield from repeat(last, start - done) if last else ()
        last, done = Frame.from_av(picture), start
    assert last and done >= ticks - LONGEST_FRAME_S * fps - 1, f"the video ends at tick {done} of {ticks}"
    yield from repeat(last, ticks - done)


class Title:
    def __init__(self, path: Path, cache: Path) -> None:
        self.name = path.stem
        self.info = probe(path)
        self.size = self.info.picture_format.size
        self.folder = cache / self.name
        self.folder.mkdir(parents=True, exist_ok=True)
        if not (known := self.folder / "cuts.json").exists():
            known.write_text(json.dumps(find_cuts([thumbnail(frame) for frame in self.frames()], float(self.info.fps))))
        self.shots = [range(*ends) for ends in pairwise([0, *json.loads(known.read_text()), self.info.frames])]
        self.weights = {metric: self._weights(step) for metric, step in STEPS.items()}

    def frames(self) -> Iterator[Frame]:
        return constant_rate_frames(self.info)

    def _weights(self, step: int) -> dict[int, float]:
        """The scored frames, each with the share of the title that it stands for. Every shot has one or more."""
        weights: dict[int, float] = {}
        for shot in self.shots:
            chosen = [at for at in shot if at % step == 3] or [shot[len(shot) // 2]]
            weights |= dict.fromkeys(chosen, len(shot) / len(chosen) / self.info.frames)
        return weights

    @cached_property
    def _sources(self) -> dict[int, Frame]:
        wanted = {at + step for weights in self.weights.values() for at in weights for step in (-1, 0, 1)}
        return {at: frame for at, frame in enumerate(self.frames()) if at in wanted}

    @cached_property
    def _ssimulacra2(self) -> dict[int, Ssimulacra2]:
        return {at: Ssimulacra2(self._sources[at].to_rgb()) for at in self.weights["ssimulacra2"]}

    def rate_bps(self, result: Result) -> float:
        return 8 * result.size_bytes / self.info.duration_s

    def mean(self, result: Result, metric: str) -> float:
        if metric == "worst_psnr":
            scores = sorted(result.frames["psnr"].values())
            return float(np.mean(scores[: math.ceil(len(scores) / 10)]))
        return sum(weight * result.frames[metric][at] for at, weight in self.weights[metric].items())

    def by_lanczos(self, frames: Iterator[Frame]) -> Iterator[Callable[[], Frame]]:
        scaler = VideoReformatter()
        return (partial(lanczos, frame, self.size, scaler) for frame in frames)

    def known(self, key: str) -> Result | None:
        if not (path := self.folder / f"{key}.json").exists():
            return None
        size_bytes, side, frames = json.loads(path.read_text())
        return Result(size_bytes, side, {name: dict(map(tuple, pairs)) for name, pairs in frames.items()})

    def score(
        self, key: str, video: bytes, size_bytes: int, show: Show, metrics: Sequence[str] = (*METRICS,)
    ) -> Result:
        """`video` is an init segment and its segments."""
        scores: dict[str, dict[int, float]] = {metric: {} for metric in metrics}
        vmaf, xpsnr = SpotVmaf(with_plain=False), Xpsnr()
        with av.open(io.BytesIO(video), "r") as container:
            codec = container.streams.video[0].codec_context
            codec.thread_count, side = 1, min(codec.width, codec.height)
            for at, make in enumerate(show(frames_by_tick(container, self.info.fps, self.info.frames))):
                if due := [metric for metric in metrics if at in self.weights[metric]]:
                    source, made = self._sources[at], make()
                    picture = Frame(made.y, made.u, made.v, source.matrix)
                    before, after = (self._sources.get(at + step, source) for step in (-1, 1))
                if "psnr" in due:
                    scores["psnr"][at] = psnr(source.y, picture.y)
                if "xpsnr" in due:
                    scores["xpsnr"][at] = xpsnr.score(before, source, picture)
                if "ssimulacra2" in due:
                    scores["ssimulacra2"][at] = self._ssimulacra2[at].score(picture.to_rgb())
                if "vmaf_neg" in due:
                    vmaf.push(before.y, source.y, after.y, picture.y)
        assert at + 1 == self.info.frames, f"{key} has {at + 1} frames, not {self.info.frames}"
        if "vmaf_neg" in metrics:
            scores["vmaf_neg"] = {
                at: each.vmaf_neg for at, each in zip(self.weights["vmaf_neg"], vmaf.finish(), strict=True)
            }
        frames = {metric: list(values.items()) for metric, values in scores.items()}
        (self.folder / f"{key}.json").write_text(json.dumps([size_bytes, side, frames]))
        return Result(size_bytes, side, scores)
