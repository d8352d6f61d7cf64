"""The methods that peers.py compares: interpolation, other people's networks and shaders, and ours."""

import subprocess
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from peer_samples import JUDGED, Sample
from uprez_content.media.frame import Frame, as_plane
from uprez_content.media.scale import enlarged, resize_plane, with_luma
from uprez_content.networks.catalog import FAMILY, load_model
from uprez_content.quality.pixel import psnr
from uprez_content.upscale.inference import Inference
from uprez_content.upscale.models import load_any_model
from uprez_content.upscale.regions import DETAIL, find_regions

BICUBIC = "bicubic"
NETWORKS = {"OpenCV FSRCNN": "peers/FSRCNN_x4.onnx", "Real-ESRGAN": "peers/realesr_general_x4v3.onnx"}
SHADERS = {"FSRCNNX 16": "shaders/FSRCNNX_x2_16-0-4-1.glsl", "ArtCNN C4F16": "shaders/ArtCNN_C4F16.glsl"}
PREDECESSORS = {"small": "0.1/small", "medium": "0.1/medium", "medium-x2": "0.1/medium-x2"}
UNSHARP_GRID = list(product((1.0, 2.0, 3.0), (0.0, 0.25, 0.5, 1.0)))
SHADER_FILTERS = (
    "setparams=range=tv:colorspace=bt709:color_primaries=bt709:color_trc=bt709,hwupload,"
    "libplacebo=w=2*iw:h=2*ih:dithering=none:custom_shader_path={}:format=yuv420p,hwdownload,format=yuv420p"
)


class Method(NamedTuple):
    name: str
    key: str
    """Names its saved scores. Ours hold the weights' digest, so that new weights are scored afresh."""
    show: Callable[[Sample, int], list[Frame]]
    """The picture of this frame of each batch."""
    has_flicker: bool = True
    """False for the rivals, which are too slow to run on a second frame."""


def methods_for(scale: int, rivals: Path | None) -> list[Method]:
    methods = [
        Method(BICUBIC, BICUBIC, lambda sample, at: [enlarged(batch[at], scale) for batch in sample.batches]),
        Method("Lanczos + unsharp", "unsharp", _best_unsharp, has_flicker=False),
    ]
    for name, file in (NETWORKS if scale == 4 else SHADERS).items() if rivals else ():
        assert rivals
        show = partial(_whole_frames, str(rivals / file)) if scale == 4 else partial(_shader, rivals / file)
        methods.append(Method(name, Path(file).stem, show, has_flicker=False))
    ours = (model for model in map(load_model, (*PREDECESSORS.values(), *FAMILY)) if model.architecture.scale == scale)
    return methods + [Method(model.name, model.digest[:16], partial(_whole_frames, model.name)) for model in ours]


@cache
def inference(name: str) -> Inference:
    return Inference(load_any_model(name))


def _whole_frames(name: str, sample: Sample, at: int) -> list[Frame]:
    return [inference(name).upscale(batch[at]) for batch in sample.batches]


def by_regions(name: str, sample: Sample, at: int) -> list[Frame]:
    """As the player's `auto` schedule runs a model."""
    return [
        inference(name).run_one_of(batch, find_regions([frame.y for frame in batch], DETAIL), at)
        for batch in sample.batches
    ]


def _best_unsharp(sample: Sample, at: int) -> list[Frame]:
    """The mask is chosen by PSNR on the very frame that is scored, which favours it."""
    pictures = []
    for batch, (_, source, _) in zip(sample.batches, sample.sources, strict=True):
        large = cv2.resize(batch[JUDGED].y, None, fx=sample.scale, fy=sample.scale, interpolation=cv2.INTER_LANCZOS4)
        sharpened = [
            as_plane(cv2.addWeighted(large, 1 + amount, cv2.GaussianBlur(large, (0, 0), sigma), -amount, 0))
            for sigma, amount in UNSHARP_GRID
        ]
        decibels = [psnr(source.y, resize_plane(luma, source.size)) for luma in sharpened]
        pictures.append(with_luma(batch[at], sharpened[np.argmax(decibels)]))
    return pictures


def _shader(path: Path, sample: Sample, at: int) -> list[Frame]:
    """Through FFmpeg's libplacebo filter, which is mpv's renderer. Mesa's Vulkan driver needs no GPU."""
    frames: Sequence[Frame] = [batch[at] for batch in sample.batches]
    width, height = frames[0].size
    raw = ["-f", "rawvideo", "-pix_fmt", "yuv420p"]
    command = ["ffmpeg", "-v", "error", "-init_hw_device", "vulkan", *raw, "-s", f"{width}x{height}", "-i", "-"]
    command += ["-vf", SHADER_FILTERS.format(path.name), *raw, "-"]
    data = b"".join(plane.tobytes() for frame in frames for plane in (frame.y, frame.u, frame.v))
    output = subprocess.run(command, input=data, stdout=subprocess.PIPE, cwd=path.parent, check=True).stdout
    return [
        Frame(planes[:4].reshape(2 * height, 2 * width), planes[4], planes[5], frames[0].matrix)
        for planes in np.frombuffer(output, np.uint8).reshape(len(frames), 6, height, width)
    ]
