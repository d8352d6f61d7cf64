"""Find the cuts in a video. Flashes, fades and fast motion are not cuts.

FFmpeg's `scdet` takes a flash for two cuts, and PySceneDetect needs a build of OpenCV that conflicts with ours.
"""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Frame
from uprez_content.media.scale import halved

THUMBNAIL_SIZE = (64, 36)
LEAST_CHANGE = 6.0
"""In levels: the mean difference between two thumbnails, once the camera's motion is allowed for."""
LEAST_RATIO = 2.5
"""To the usual change nearby, on whichever side has more."""
BUSY_RATIO, BUSY_EXTRA = 1.35, 10.0
"""Amid fast motion no cut reaches that ratio, so this one, with so many levels more, will do."""
NEARBY_FRAMES = 4
FLASH_S = 0.35
"""A picture that comes back within this time was only interrupted."""
RETURN_SHARE = 0.45
"""It has come back if it differs by less than this share of the interruption."""
FLAT_LEVELS = 1.5

Thumbnail = NDArray[np.float32]


def thumbnail(frame: Frame) -> Thumbnail:
    planes = []
    for plane in (frame.y, frame.u, frame.v):
        while min(plane.shape) >= 2 * max(THUMBNAIL_SIZE):
            plane = halved(plane)
        planes.append(cv2.resize(plane, THUMBNAIL_SIZE, interpolation=cv2.INTER_AREA))
    return np.asarray(cv2.merge(planes), np.float32)


def context_frames(fps: float) -> int:
    """How many frames `find_cuts` looks at on either side of a cut."""
    return max(NEARBY_FRAMES + 1, round(FLASH_S * fps) + 1)


def find_cuts(thumbnails: Sequence[Thumbnail], fps: float) -> list[int]:
    """The first frame of each shot but the first."""
    changes = changes_of(thumbnails)
    reach = max(1, round(FLASH_S * fps))
    return [
        at
        for at, change in enumerate(changes)
        if change >= LEAST_CHANGE
        and change >= min(LEAST_RATIO * (usual := _usual_change(changes, at)), BUSY_RATIO * usual + BUSY_EXTRA)
        and _moved_difference(thumbnails[at - 1], thumbnails[at]) >= LEAST_CHANGE
        and not _is_new_light(thumbnails[at - 1], thumbnails[at], change)
        and not _comes_back(thumbnails, at, reach, change)
    ]


def changes_of(thumbnails: Sequence[Thumbnail]) -> list[float]:
    """How much each frame differs from the one before."""
    return [0.0, *map(_difference, thumbnails, thumbnails[1:])]


def _difference(before: Thumbnail, after: Thumbnail) -> float:
    return float(sum(cv2.mean(cv2.absdiff(before, after))))


def _usual_change(changes: Sequence[float], at: int) -> float:
    """The second largest on each side, so that another cut close by hides nothing, and repeated frames mean nothing."""
    sides = changes[max(1, at - NEARBY_FRAMES) : at], changes[at + 1 : at + 1 + NEARBY_FRAMES]
    return max((sorted(side)[-2] for side in sides if len(side) > 1), default=0)


def _moved_difference(before: Thumbnail, after: Thumbnail) -> float:
    """After the shift that fits best: a camera may be jolted, and a page scrolled."""
    margin_x, margin_y = (side // 6 for side in THUMBNAIL_SIZE)
    middle = after[margin_y:-margin_y, margin_x:-margin_x]
    _, _, (left, top), _ = cv2.minMaxLoc(cv2.matchTemplate(before, middle, cv2.TM_SQDIFF))
    return _difference(before[top : top + middle.shape[0], left : left + middle.shape[1]], middle)


def _is_new_light(before: Thumbnail, after: Thumbnail, change: float) -> bool:
    """The same picture, brighter or darker. A flat picture fits any other, and says nothing."""
    first, second = (np.ascontiguousarray(each[..., 0]).ravel() for each in (before, after))
    if min(first.std(), second.std()) < FLAT_LEVELS:
        return False
    return bool(np.corrcoef(first, second)[0, 1] > 0.9 and abs(first.mean() - second.mean()) > change / 3)


def _comes_back(thumbnails: Sequence[Thumbnail], at: int, reach: int, change: float) -> bool:
    """True at both ends of a flash."""
    pairs = [(at - 1, later) for later in range(at + 1, min(len(thumbnails), at + 1 + reach))]
    pairs += [(earlier, at) for earlier in range(max(0, at - 1 - reach), at - 1)]
    return any(_difference(thumbnails[first], thumbnails[second]) < RETURN_SHARE * change for first, second in pairs)
