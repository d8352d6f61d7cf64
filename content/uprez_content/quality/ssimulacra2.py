"""SSIMULACRA2 (Sneyers, 2022). uprez reports it, and never tunes on it.

The `ssimulacra2` package has the constants and makes the score. It reads only files, and its maps take seconds a
frame, so they are made here with OpenCV.
"""

import importlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Plane
from uprez_content.system.errors import InputError, require_extra

MIN_SIDE = 8
SIGMA, WINDOW = 1.5, 11

Floats = NDArray[np.float32]
_LEVELS = np.arange(256) / 255
_LINEAR = np.where(_LEVELS <= 0.04045, _LEVELS / 12.92, ((_LEVELS + 0.055) / 1.055) ** 2.4).astype(np.float32)
_POSITIVE_XYB = np.array([[7, -7, 0], [0.5, 0.5, 0], [-0.5, -0.5, 1]])
_XYB_OFFSETS = (0.42, 0.01, 0.55)


class _Scale(NamedTuple):
    xyb: Floats
    mean: Floats
    edges: Floats


class Ssimulacra2:
    """Of any number of pictures against one reference, all in sRGB."""

    def __init__(self, reference: Plane) -> None:
        require_extra("ssimulacra2", "ssimulacra2", "SSIMULACRA2")
        if min(reference.shape[:2]) < MIN_SIDE:
            raise InputError(f"SSIMULACRA2 needs pictures of {MIN_SIDE}x{MIN_SIDE} or more")
        self._package: Any = importlib.import_module("ssimulacra2.ssimulacra2")
        self._reference = list(self._scales(reference))

    def score(self, picture: Plane) -> float:
        result = self._package.Msssim()
        for wanted, got in zip(self._reference, self._scales(picture), strict=True):
            # Both variances less twice the covariance is the variance of the difference, which float32 can hold.
            shift = wanted.mean - got.mean
            shift *= shift
            error = _blur(np.square(wanted.xyb - got.xyb)) - shift
            variances = _blur(np.square(wanted.xyb) + np.square(got.xyb)) - np.square(wanted.mean) - np.square(got.mean)
            structure = 1 - error / (variances + np.float32(self._package.kC2))
            change = got.edges / wanted.edges - 1
            scale = self._package.MsssimScale()
            scale.avg_ssim = _norms(1 - (1 - shift) * structure).ravel()
            scale.avg_edgediff = np.hstack([_norms(change), _norms(-change)]).ravel()
            result.scales.append(scale)
        return float(result.score())

    def _scales(self, rgb: Plane) -> Iterator[_Scale]:
        bias = self._package.kB0
        absorbance = np.column_stack([self._package.kOpsinAbsorbanceMatrix.reshape(3, 3), [bias] * 3])
        to_xyb = np.column_stack([_POSITIVE_XYB, _XYB_OFFSETS - np.cbrt(bias) * _POSITIVE_XYB.sum(1)])
        linear = cv2.LUT(rgb, _LINEAR)
        for _ in range(self._package.kNumScales):
            rows, columns = linear.shape[:2]
            if min(rows, columns) < MIN_SIDE:
                return
            xyb = np.asarray(cv2.transform(np.cbrt(cv2.transform(linear, absorbance)), to_xyb), np.float32)
            mean = _blur(xyb)
            yield _Scale(xyb, mean, 1 + np.abs(xyb - mean))
            even = cv2.copyMakeBorder(linear, 0, rows % 2, 0, columns % 2, cv2.BORDER_REPLICATE)
            linear = cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def _blur(planes: Floats) -> Floats:
    """With the package's borders: zeros left and right, and a mirror above and below."""
    across = cv2.GaussianBlur(planes, (WINDOW, 1), SIGMA, borderType=cv2.BORDER_CONSTANT)
    return np.asarray(cv2.GaussianBlur(across, (1, WINDOW), 0, sigmaY=SIGMA, borderType=cv2.BORDER_REFLECT), np.float32)


def _norms(errors: Floats) -> NDArray[np.float64]:
    """For each channel, the 1-norm and the 4-norm of the errors above zero."""
    errors = np.maximum(errors, 0)
    means = cv2.mean(errors)[:3]
    errors *= errors
    errors *= errors
    return np.column_stack([means, np.power(cv2.mean(errors)[:3], 0.25)])
