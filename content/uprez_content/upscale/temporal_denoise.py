"""Calm a batch's coding noise before a network sharpens it.

In slow scenes an encoder's small changes from frame to frame are mostly its own, not the source's, and sharpening
would turn them into shimmer. So each frame leans towards its neighbours in the batch, but only where they differ
by a few levels: anything that moves is left alone, and cannot ghost.
"""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Plane

NOISE_LEVELS = 8
"""Neighbours that differ by this much on average, over 5x5 pixels, count for nothing."""
LEAN = 0.3
FULL_BITS = 6
FULL = 1 << FULL_BITS

_WEIGHTS = np.rint(FULL * LEAN * np.clip(1.5 - 1.5 * np.arange(256) / NOISE_LEVELS, 0, 1)).astype(np.uint8)


def temporal_denoise(lumas: Sequence[Plane]) -> list[Plane]:
    """In integers, so that every machine gets the same."""
    calmed, before = [], np.zeros(lumas[0].shape, np.int16)
    for luma, later in zip(lumas, [*lumas[1:], None], strict=True):
        pull = np.zeros_like(before) if later is None else _pull(luma, later)
        shift = np.subtract(pull, before, out=before)
        shift += FULL // 2
        shift >>= FULL_BITS
        shift += luma
        calmed.append(shift.astype(np.uint8))
        before = pull
    return calmed


def _pull(earlier: Plane, later: Plane) -> NDArray[np.int16]:
    """How far the earlier frame leans to the later one, which leans as far the other way."""
    pull = np.subtract(later, earlier, dtype=np.int16)
    pull *= cv2.LUT(cv2.blur(cv2.absdiff(earlier, later), (5, 5)), _WEIGHTS)
    return pull
