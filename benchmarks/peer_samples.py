"""What peers.py scores: a second from the middle of a clip, as a viewer gets it at one scale through one codec."""

import json
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import cv2
import numpy as np

from uprez_content.media.frame import Frame
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import even_size, resize, shrink
from uprez_content.networks.train.compression import TITLE_AV1, X264
from uprez_content.quality.lpips import lpips
from uprez_content.quality.pixel import psnr
from uprez_content.quality.vmaf import SpotVmaf
from uprez_content.system.atomic import write_bytes

BATCH_FRAMES, BATCHES, JUDGED = 10, 3, 5
"""Frame `JUDGED` of each batch is scored, but for the first batch, which holds the keyframe."""
CODECS = {"av1": (TITLE_AV1._replace(preset="6"), 48), "h264": (X264, 24)}
"""The packager's encoders, each with a CRF."""
X4_SIDE = 270
MOVING_PIXELS = 0.5


class Scores(NamedTuple):
    psnr: float
    vmaf_neg: float
    lpips: float
    flicker: float
    """The mean square of (change shown - change in the source) from the frame before; NaN if it was not made."""


@dataclass(frozen=True)
class Sample:
    clip: str
    codec: str
    scale: int
    batches: list[list[Frame]]
    sources: list[list[Frame]]
    """For each batch, the source's frames before, at and after the judged one."""
    folder: Path

    @property
    def camera_moves(self) -> bool:
        """The picture as a whole shifts within a batch. Judged on the source, so that it holds for the whole clip."""
        first, last = (
            shrink(frames[1], even_size(frames[1].size, X4_SIDE / min(frames[1].size))) for frames in self.sources
        )
        window = cv2.createHanningWindow(first.size, cv2.CV_32F)
        shift, _ = cv2.phaseCorrelate(first.y.astype(np.float32), last.y.astype(np.float32), window)
        return max(map(abs, shift)) >= MOVING_PIXELS

    def saved_scores(self, key: str) -> Scores | None:
        path = self.folder / f"{key}.json"
        return Scores(*json.loads(path.read_text())) if path.exists() else None

    def score(self, key: str, pictures: Sequence[Frame], earlier: Sequence[Frame]) -> Scores:
        """`pictures` show the judged frames, and `earlier` the frames before them. Scored at the source's size."""
        vmaf, decibels, distances = SpotVmaf(), [], []
        for (before, source, after), picture in zip(self.sources, pictures, strict=True):
            shown = resize(picture, source.size)
            vmaf.push(before.y, source.y, after.y, shown.y)
            decibels.append(psnr(source.y, shown.y))
            distances += lpips(source.to_rgb(), shown.to_rgb())
        vmaf_neg = [each.vmaf_neg for each in vmaf.finish()]
        flicker = self.flicker(pictures, earlier) if earlier else np.nan
        scores = Scores(fmean(decibels), fmean(vmaf_neg), fmean(distances), flicker)
        write_bytes(self.folder / f"{key}.json", json.dumps(scores).encode())
        return scores

    def flicker(self, pictures: Sequence[Frame], earlier: Sequence[Frame]) -> float:
        errors = []
        for (before, source, _), shown, shown_before in zip(self.sources, pictures, earlier, strict=True):
            change = resize(shown, source.size).y.astype(np.float32) - resize(shown_before, source.size).y
            errors.append(np.square(change - (source.y.astype(np.float32) - before.y)).mean())
        return float(np.mean(errors))


def load_sample(clip: Path, scale: int, codec: str, cache: Path) -> Sample:
    """x4 enlarges 270p, and x2 half the source's size."""
    folder = cache / f"{clip.stem}-x{scale}-{codec}-crf{CODECS[codec][1]}"
    saved = folder / "frames.pickle"
    if not saved.exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_bytes(saved, pickle.dumps(_encode(clip, scale, codec)))
    batches, sources = pickle.loads(saved.read_bytes())
    return Sample(clip.stem, codec, scale, batches, sources, folder)


def _encode(clip: Path, scale: int, codec: str) -> tuple[list[list[Frame]], list[list[Frame]]]:
    info, count = probe(clip), BATCHES * BATCH_FRAMES
    frames = list(islice(constant_rate_frames(info, first=max(0, info.frames - count) // 2), count))
    size = even_size(frames[0].size, X4_SIDE / min(frames[0].size) if scale == 4 else 1 / scale)
    compression, crf = CODECS[codec]
    decoded = compression.apply([shrink(frame, size) for frame in frames], crf)
    starts = range(BATCH_FRAMES, count, BATCH_FRAMES)
    return (
        [decoded[start : start + BATCH_FRAMES] for start in starts],
        [frames[start + JUDGED - 1 : start + JUDGED + 2] for start in starts],
    )
