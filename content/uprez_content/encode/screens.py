"""Tell a screen, a slide or a board from a camera's scene, and whether shrinking would blur its text."""

import logging
from itertools import islice
from typing import NamedTuple

import cv2
import numpy as np

from uprez_content.encode.changes import BLOCK_PIXELS, CLEAR_EXCESS, Signature, excess, noise_levels
from uprez_content.encode.ladder import size_at
from uprez_content.media.frame import Frame
from uprez_content.media.probe import VideoInfo
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import resize, shrink

LOOKS_PER_S = 5
CALM_SHARE = 0.2
"""Of the blocks. With fewer moving, the camera is fixed."""
FLAT_LEVELS, TEXTURE_LEVELS, EDGE_LEVELS = 2, (4, 32), 48
LEAST_FLAT, MOST_TEXTURE, LEAST_EDGES = 0.5, 0.2, 0.015
"""Of the pixels that do not move. A drawn picture is flat or sharp, and seldom between; a scene has texture.
So may a photograph or dense text on a slide, which is known by being quite still."""
BAR_LEVEL = 20
"""A row no brighter than this is a black bar, which says nothing of the picture."""
STROKE_GRADIENT, LEAST_STROKES_KEPT = 40, 0.9
"""Shrinking makes the strokes of small letters run together, so that fewer can be counted."""
SAMPLES, LEAST_SCREEN_SAMPLES = 5, 2

logger = logging.getLogger(__name__)


class Look(NamedTuple):
    """A frame, beside one a fifth of a second before it."""

    tick: int
    moved: float
    """The share of its blocks."""
    is_screen: bool
    detail: float
    new_detail: float
    """The contrast of all its blocks, and of those that moved. Their bits follow it."""


def look_step(fps: float) -> int:
    return max(1, int(fps / LOOKS_PER_S))


def look_at(tick: int, before: Signature, now: Signature, must_be_drawn: bool = False) -> Look:
    moved, side = excess(before, now) > CLEAR_EXCESS, BLOCK_PIXELS // 2
    noise = noise_levels(before, now)
    detail = np.maximum(
        0, cv2.resize(now.contrast, moved.shape[::-1], interpolation=cv2.INTER_AREA) - np.float32(noise)
    )
    is_screen = False
    if moved.mean() < CALM_SHARE:
        still = cv2.resize((~moved).astype(np.uint8), None, fx=side, fy=side, interpolation=cv2.INTER_NEAREST)
        still[now.planes[0].max(1) <= BAR_LEVEL] = 0
        counts = cv2.calcHist([now.contrast], [0], still, [256], [0, 256]).ravel()
        below = np.cumsum(counts) / max(1, counts.sum())
        flat, low, high, edge = (
            float(below[round(level + noise)]) for level in (FLAT_LEVELS, *TEXTURE_LEVELS, EDGE_LEVELS)
        )
        is_drawn = flat >= LEAST_FLAT and high - low <= MOST_TEXTURE
        is_screen = 1 - edge >= LEAST_EDGES and (is_drawn or not (must_be_drawn or moved.any()))
    return Look(
        tick, round(float(moved.mean()), 5), is_screen, round(float(detail.sum())), round(float(detail[moved].sum()))
    )


def is_blurred(frame: Frame, side: int) -> bool:
    """Whether its text is, when it is shrunk to this short side."""
    shown = resize(shrink(frame, size_at(frame.size, side)), frame.size)
    return _strokes(shown) < LEAST_STROKES_KEPT * _strokes(frame)


def _strokes(frame: Frame) -> int:
    rising = np.greater(cv2.Sobel(frame.y, cv2.CV_16S, 1, 0), STROKE_GRADIENT)
    return int(np.count_nonzero(rising[:, 1:] & ~rising[:, :-1]))


def sampled_screens(info: VideoInfo) -> list[Frame]:
    """Of a few frames from all over the video, those that show a screen."""
    step, screens = look_step(float(info.fps)), []
    for number in range(SAMPLES):
        first = max(0, min(info.frames * (2 * number + 1) // (2 * SAMPLES), info.frames - 1 - step))
        pair = [
            Signature(frame)
            for frame in islice(constant_rate_frames(info, first=first, damaged=set()), 0, step + 1, step)
        ]
        screens += [pair[-1].frame] if pair and look_at(first, pair[0], pair[-1]).is_screen else []
    return screens


def warn_of_blurred_text(info: VideoInfo, side: int) -> None:
    """For a ladder of sizes whose largest rung has this short side."""
    if 2 * side > min(info.picture_format.size):
        return
    if sum(is_blurred(frame, side) for frame in sampled_screens(info)) >= LEAST_SCREEN_SAMPLES:
        logger.warning(
            "%s shows a screen, whose text will be hard to read at %dp; --ladder auto keeps it sharp, in fewer bytes",
            info.path,
            side,
        )
