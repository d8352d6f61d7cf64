"""A lesson's smallest text, as its lowest rung shows it and as an ordinary small video does."""

import logging
import tempfile
from collections import deque
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from uprez.lab.stills import side_by_side
from uprez_content.encode.ladder import DEFAULT_LADDER
from uprez_content.media.frame import Frame, Plane
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import resize
from uprez_content.packaging.packager import package
from uprez_content.packaging.settings import PackageSettings
from uprez_content.system.progress import Progress
from uprez_content.title.manifest import MANIFEST_NAME, Manifest, RungInfo, mb_per_hour
from uprez_content.title.rung import rung_ticks

CROP_SIZE = (330, 190)
EVERY_S = 4


def beside_small_video(video: Path, title: Path, rung: RungInfo, progress: Progress) -> Plane:
    info = probe(video)
    step = max(1, round(EVERY_S * info.fps))
    frames = islice(enumerate(constant_rate_frames(info)), min(step // 2, info.frames - 1), None, step)
    tick, (_, place) = max(((at, _busiest(frame)) for at, frame in frames), key=lambda each: each[1][0])

    def panel(folder: Path, shown: RungInfo, name: str) -> tuple[str, Plane]:
        [frame] = deque(filter(None, islice(rung_ticks(folder / shown.name, info.fps), tick + 1)), 1)
        label = f"{name}: {mb_per_hour(shown.average_bps):.1f} MB an hour"
        return label, resize(frame, info.picture_format.size).to_rgb()[place]

    with tempfile.TemporaryDirectory() as scratch:
        side = min(max(DEFAULT_LADDER), *info.picture_format.size)
        logging.disable(logging.WARNING)  # that its text will be blurred is the point
        try:
            small = package(video, Path(scratch), "small", PackageSettings([side], hints=False), progress)
        finally:
            logging.disable(logging.NOTSET)
        [plain] = Manifest.from_bytes((small / MANIFEST_NAME).read_bytes()).rungs
        return side_by_side(dict([panel(small, plain, f"{side}p H.264"), panel(title, rung, "uprez lesson")]))


def _busiest(frame: Frame) -> tuple[float, tuple[slice, slice]]:
    """The crop with the most fine detail, and how much that is."""
    width, height = (min(wanted, side) for wanted, side in zip(CROP_SIZE, frame.size, strict=True))
    detail = cv2.boxFilter(np.abs(cv2.Laplacian(frame.y, cv2.CV_32F)), -1, (width, height), anchor=(0, 0))
    _, most, _, (left, top) = cv2.minMaxLoc(detail[: frame.size[1] - height + 1, : frame.size[0] - width + 1])
    return most, (slice(top, top + height), slice(left, left + width))
