"""Bicubic plus a residual, by OpenCV."""

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Plane, as_plane
from uprez_content.media.scale import bicubic_plane
from uprez_content.networks.run.engine import FULL_WEIGHT
from uprez_content.networks.run.graph import ZERO


def compose(luma: Plane, scale: int, residual: Plane, weights: NDArray[np.int8] | int) -> Plane:
    """The residual has `ZERO` added, and may be larger than the picture."""
    picture = bicubic_plane(luma, (luma.shape[1] * scale, luma.shape[0] * scale))
    detail = residual[: picture.shape[0], : picture.shape[1]]
    if not isinstance(weights, int) or weights != FULL_WEIGHT:
        weights = np.full(picture.shape, weights, np.int8) if isinstance(weights, int) else weights
        faded = cv2.multiply((detail ^ ZERO).view(np.int8), weights, scale=1 / FULL_WEIGHT).view(np.uint8)
        detail = np.bitwise_xor(faded, ZERO, out=faded)
    # Exact, and twice as fast as OpenCV's sum of a signed and an unsigned picture.
    return as_plane(cv2.addWeighted(picture, 1, detail, 1, -ZERO, dst=picture))
