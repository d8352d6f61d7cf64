"""Old discs and tapes: their fields, their noise and their black bars."""

import logging
from dataclasses import replace
from itertools import islice

import cv2
import numpy as np

from uprez_content.enhance.settings import EnhanceSettings
from uprez_content.media.frame import Plane
from uprez_content.media.probe import VideoInfo
from uprez_content.media.reader import timed_frames
from uprez_content.media.video.crop import NO_CROP, Crop
from uprez_content.media.video.deinterlacing import deinterlaced, warn_of_no_fields
from uprez_content.system.errors import InputError

SAMPLES = 8
BAR_LEVEL = 28
LEAST_BAR_SHARE = 0.03
"""Of the picture, for `--crop auto` to be suggested."""
NOISY_SIGMA = 2.0
SIGMA_RANGE = (3.0, 30.0)
SIGMA_FACTOR = 2.0
"""The filter's strength is a threshold, which must lie well above the noise."""

logger = logging.getLogger(__name__)


def restored(info: VideoInfo, settings: EnhanceSettings) -> tuple[VideoInfo, Crop]:
    """How to read the video, and what to cut off its frames. What it calls for and is not given is suggested."""
    pairs = _sampled_pairs(info)
    bars = _bars([luma for luma, _ in pairs]) if pairs else NO_CROP
    (width, height), crop = info.picture_format.size, _crop(info, settings, bars)
    inside = np.s_[bars.top : height - bars.bottom, bars.left : width - bars.right]
    if settings.crop is None and pairs and pairs[0][0][inside].size < (1 - LEAST_BAR_SHARE) * width * height:
        logger.info("%s has black bars; --crop auto cuts them off", info.path)
    sigma = float(np.median([_noise_sigma(one[inside], other[inside]) for one, other in pairs] or [0]))
    if not settings.denoise and sigma >= NOISY_SIGMA:
        logger.info("%s is noisy; --denoise gives a cleaner picture, and a far smaller file", info.path)
    strength = float(np.clip(SIGMA_FACTOR * sigma, *SIGMA_RANGE)) if settings.denoise else 0.0
    warn_of_no_fields(info, settings.deinterlace)
    info = deinterlaced(info, settings.deinterlace)
    return replace(info, picture_format=replace(info.picture_format, denoise_sigma=strength)), crop


def _crop(info: VideoInfo, settings: EnhanceSettings, bars: Crop) -> Crop:
    width, height = info.picture_format.size
    if settings.crop == "auto":
        kept = width - bars.left - bars.right, height - bars.top - bars.bottom
        logger.info(
            "%s: %s", info.path, "cropping to {}:{}:{}:{}".format(*kept, *bars) if any(bars) else "no black bars"
        )
        return bars
    if (box := settings.crop_box) is None:
        return NO_CROP
    crop = Crop(box[2], box[3], width - box[0] - box[2], height - box[1] - box[3])
    if min(crop) < 0:
        raise InputError(f"the crop {settings.crop} does not fit in {info.path}, which is shown at {width}x{height}")
    return crop


def _sampled_pairs(info: VideoInfo) -> list[tuple[Plane, Plane]]:
    """Two frames in a row at each of a few keyframes, which are quick to reach."""
    video = info.index.video
    keyframes_s = np.sort(video.times_s[video.keyframe & ~np.isnan(video.times_s)]) - info.start_s
    places_s = {max(0.0, float(run[len(run) // 2])) for run in np.array_split(keyframes_s, SAMPLES) if len(run)}
    runs = (islice(timed_frames(info, time_s, set()), 2) for time_s in sorted(places_s))
    return [(run[0][1].y, run[-1][1].y) for run in map(list, runs) if run]


def _bars(lumas: list[Plane]) -> Crop:
    """Rows and columns that are dark in every sample. FFmpeg's cropdetect is not in PyAV's build."""
    smooth = np.max([cv2.blur(luma, (3, 3)) for luma in lumas], axis=0)
    edges = []
    for axis in (0, 1):
        lit = np.flatnonzero(np.percentile(smooth, 97, axis=axis) > BAR_LEVEL)
        side = smooth.shape[1 - axis]
        if len(lit) < side / 3:  # a dark video
            return NO_CROP
        edges.append([int(count and (count + 2) // 2 * 2) for count in (lit[0], side - 1 - lit[-1])])
    return Crop(edges[0][0], edges[1][0], edges[0][1], edges[1][1])


def _noise_sigma(one: Plane, other: Plane) -> float:
    """Texture looks like noise in one frame, and motion between two, so the lower estimate counts."""
    second_difference = np.array([1, -2, 1], np.float32)
    spatial = np.abs(cv2.sepFilter2D(one, cv2.CV_32F, second_difference, second_difference)).mean() / 6
    temporal = cv2.absdiff(one, other).mean() / np.sqrt(2)
    return float(min(spatial, temporal) * np.sqrt(np.pi / 2))
