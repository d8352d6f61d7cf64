"""Score a video file as a user's own pipeline would: FFmpeg's program decodes, converts and scales it.

Only the detector itself is shared with the encoder. The source's detections are the (model-labelled) truth.
"""

import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from uprez_content.media.frame import Size
from uprez_content.variants.roi.detectors.base import Criteria, Detection, Detector

LEAST_SCORE, TRUE_SCORE = 0.05, 0.5
COCO_IOUS = np.arange(0.5, 0.96, 0.05).tolist()

Found = Sequence[Sequence[Detection]]
"""For each frame, best first."""


def detect_in(video: Path, source_size: Size, detector: Detector) -> Found:
    network = detector.network
    width, height = network.footprint(source_size)
    command = ["ffmpeg", "-v", "error", "-threads", "1", "-i", str(video), "-fps_mode", "passthrough"]
    command += ["-vf", f"scale={width}:{height}:flags=bicubic", "-pix_fmt", "rgb24", "-f", "rawvideo", "-"]
    pixels = np.frombuffer(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout, np.uint8)
    return [
        detector.detect_input(network.prepare(rgb), source_size, Criteria(LEAST_SCORE))
        for rgb in pixels.reshape(-1, height, width, 3)
    ]


def above(found: Found, score: float) -> Found:
    return [[each for each in frame if each.score >= score] for frame in found]


def count(found: Found) -> int:
    return sum(map(len, found))


def count_hits(truth: Found, found: Found) -> int:
    return sum(hit for _, hit in _hits(truth, found, 0.5))


def mean_average_precision(source: Found, found: Found, least_iou: float) -> float:
    """Over all points of each class's curve. Classes count by their objects, since a clip has few of most."""
    truth = above(source, TRUE_SCORE)
    hits = sorted(_hits(truth, found, least_iou), key=_rank)
    total = 0.0
    for label in {each.label for frame in truth for each in frame}:
        is_hit = np.array([hit for each, hit in hits if each.label == label], float)
        precision = is_hit.cumsum() / np.arange(1, len(is_hit) + 1)
        total += float(np.maximum.accumulate(precision[::-1])[::-1] @ is_hit)
    return total / count(truth)


def _rank(hit: tuple[Detection, bool]) -> float:
    return -hit[0].score


def _hits(truth: Found, found: Found, least_iou: float) -> Iterator[tuple[Detection, bool]]:
    """Each detection, and whether it is the first to overlap a true object of its class."""
    for objects, detections in zip(truth, found, strict=True):
        free = list(objects)
        for each in detections:
            overlap, at = max(((_iou(each, other), at) for at, other in enumerate(free)), default=(0.0, 0))
            if overlap >= least_iou:
                del free[at]
            yield each, overlap >= least_iou


def _iou(first: Detection, second: Detection) -> float:
    a, b = np.reshape(first.box, (2, 2)), np.reshape(second.box, (2, 2))
    shared = np.prod(np.maximum(0, np.minimum(a[1], b[1]) - np.maximum(a[0], b[0])))
    return float(shared / (np.prod(a[1] - a[0]) + np.prod(b[1] - b[0]) - shared)) * (first.label == second.label)
