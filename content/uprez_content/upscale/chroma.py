"""Sharpen chroma with the enhanced luma as its guide, so that coloured edges and lettering do not smear.

Around each pixel, chroma is fitted as a line in luma, as in the guided filter (He, Sun and Tang, 2010). Its slope
turns the detail that luma has gained into chroma's. Where the two are unrelated it is zero, and bicubic remains.
"""

from dataclasses import replace

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Frame, Plane, as_plane
from uprez_content.media.scale import bicubic_plane, with_luma

NOISE_VARIANCE = 100
"""Luma that varies less than this, in squared levels, says little about chroma."""
SLOPE_STEPS = 256


def with_guided_chroma(frame: Frame, luma: Plane) -> Frame:
    """`frame` at the size of `luma`, which replaces its own."""
    plain = with_luma(frame, luma)
    small, large = ((plane.shape[1], plane.shape[0]) for plane in (frame.u, plain.u))
    guide = as_plane(cv2.resize(frame.y, small, interpolation=cv2.INTER_AREA))
    sharp = cv2.resize(luma, large, interpolation=cv2.INTER_AREA)
    detail = cv2.subtract(sharp, bicubic_plane(guide, large), dtype=cv2.CV_16S)
    variance = _local_covariance(guide, guide) + NOISE_VARIANCE

    def sharpened(low: Plane, interpolated: Plane) -> Plane:
        slope = cv2.resize((SLOPE_STEPS * _local_covariance(low, guide) / variance).astype(np.int16), large)
        return as_plane(cv2.add(interpolated, cv2.multiply(slope, detail, scale=1 / SLOPE_STEPS), dtype=cv2.CV_8U))

    return replace(plain, u=sharpened(frame.u, plain.u), v=sharpened(frame.v, plain.v))


def _local_covariance(first: Plane, second: Plane) -> NDArray[np.float32]:
    planes = first.astype(np.float32), second.astype(np.float32), first.astype(np.float32) * second
    first_mean, second_mean, product_mean = (cv2.GaussianBlur(plane, (3, 3), 0) for plane in planes)
    return np.asarray(product_mean - first_mean * second_mean, np.float32)
