"""Upscale a picture or an animation."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageOps

from uprez_content.enhance.picture_files import ANIMATED_FORMATS, encoded, format_of, read_frames
from uprez_content.enhance.plan import Plan, make_plan
from uprez_content.enhance.result import Enhancement
from uprez_content.enhance.settings import EnhanceSettings
from uprez_content.media.frame import BT601, Frame, Plane, as_plane
from uprez_content.media.mark import with_blank_mark
from uprez_content.media.video.layout import fitted_size
from uprez_content.networks.run.user_model import UserModel
from uprez_content.upscale.inference import Inference
from uprez_content.upscale.user_upscaler import UserUpscaler

MAX_OUTPUT_PIXELS = 16384 * 16384
FAINT_ALPHA = 16

logger = logging.getLogger(__name__)


def upscale_picture(source: Path, path: Path, model: str, settings: EnhanceSettings, threads: int) -> Enhancement:
    started_s = time.perf_counter()
    if settings.restoration:
        logger.warning("%s is a picture, and --deinterlace, --denoise and --crop are for video", source)
    frames = read_frames(source, wants_animation=format_of(path) in ANIMATED_FORMATS)
    plan = make_plan(source, frames[0].size, model, settings, MAX_OUTPUT_PIXELS // len(frames), step=1)
    network_started_s = time.perf_counter()
    network = _network(plan, threads)
    large = [_upscaled(frame, plan, network) for frame in frames]
    network_s = time.perf_counter() - network_started_s
    zoom = fitted_size(frames[0].size, plan.size)[0] / frames[0].width
    path.write_bytes(with_blank_mark(encoded(large, path, zoom), path.suffix.lower()))
    return Enhancement.of(plan, len(frames), time.perf_counter() - started_s, len(frames) / network_s)


def _network(plan: Plan, threads: int) -> Callable[[Plane], Plane] | None:
    """From RGB to RGB."""
    if plan.model is None:
        return None
    if isinstance(plan.model, UserModel) and plan.model.architecture.channels == 3:
        return UserUpscaler(plan.model, threads).upscale_rgb
    inference = Inference(plan.model, threads)

    def upscale(rgb: Plane) -> Plane:
        # A picture has colour at every pixel, so its chroma goes in whole, not halved as a video's is.
        y, v, u = map(as_plane, cv2.split(cv2.cvtColor(rgb, cv2.COLOR_RGB2YCrCb)))
        return inference.upscale(Frame(y, u, v, BT601, full_range=True), guided_chroma=plan.guided_chroma).to_rgb()

    return upscale


def _upscaled(picture: Image.Image, plan: Plan, network: Callable[[Plane], Plane] | None) -> Image.Image:
    large = picture
    if network:
        rgb = _visible_colours(picture) if picture.has_transparency_data else np.asarray(picture.convert("RGB"))
        large = Image.fromarray(network(rgb)).convert(picture.mode.removesuffix("A"))
        if picture.has_transparency_data:
            large.putalpha(picture.getchannel("A").resize(large.size, Image.Resampling.BICUBIC))
    large = large.resize(fitted_size(picture.size, plan.size), Image.Resampling.LANCZOS)
    large = large if large.size == plan.size else ImageOps.pad(large, plan.size)
    large.info = dict(picture.info)
    return large


def _visible_colours(picture: Image.Image) -> Plane:
    """What is transparent takes the premultiplied mean around it, or its hidden colour would leave a fringe."""
    pixels = np.asarray(picture.convert("RGBA"), np.float32)
    colours, alpha = pixels[..., :3].copy(), pixels[..., 3]
    hidden = alpha < FAINT_ALPHA
    for side in (3, 7, 15, 31):
        weights = cv2.blur(alpha, (side, side))
        reached = hidden & (weights > 0.1)
        colours[reached] = cv2.blur(pixels[..., :3] * alpha[..., None], (side, side))[reached] / weights[reached, None]
        hidden &= ~reached
    return as_plane(np.clip(np.rint(colours), 0, 255))
