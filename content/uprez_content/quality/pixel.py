"""Metrics that need no model: PSNR, WPSNR and SSIM, on 8-bit planes."""

import math

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Frame, Plane
from uprez_content.system.errors import InputError

MAX_PSNR_DB = 100.0
"""What identical pictures score, since infinity has no mean and no JSON."""
SSIM_WINDOW = 11
SSIM_C1, SSIM_C2 = (0.01 * 255) ** 2, (0.03 * 255) ** 2
SSIM_BAND_ROWS = 64  # a band's float planes stay in the CPU's cache

_GAUSSIAN = cv2.getGaussianKernel(SSIM_WINDOW, 1.5, cv2.CV_32F)


def mse(reference: Plane, picture: Plane) -> float:
    return cv2.norm(reference, picture, cv2.NORM_L2SQR) / reference.size


def decibels(error: float) -> float:
    return min(MAX_PSNR_DB, 10 * math.log10(255**2 / error)) if error else MAX_PSNR_DB


def psnr(reference: Plane, picture: Plane) -> float:
    return decibels(mse(reference, picture))


def wpsnr(reference: Frame, picture: Frame) -> float:
    """The planes' PSNRs weighted Y:Cb:Cr = 8:1:1 as ratios, then put in decibels, as the face paper defines it."""
    planes = ((8, reference.y, picture.y), (1, reference.u, picture.u), (1, reference.v, picture.v))
    return 10 * math.log10(sum(weight * 10 ** (psnr(a, b) / 10) for weight, a, b in planes) / 10)


def ssim(reference: Plane, *pictures: Plane) -> list[float]:
    """Wang et al. (2004) for each picture: an 11x11 Gaussian window of sigma 1.5, wherever it fits whole."""
    rows, columns = (side - SSIM_WINDOW + 1 for side in reference.shape)
    if min(rows, columns) < 1:
        raise InputError(f"SSIM needs pictures of {SSIM_WINDOW}x{SSIM_WINDOW} or more")
    totals = [0.0] * len(pictures)
    for top in range(0, rows, SSIM_BAND_ROWS):
        band = slice(top, top + SSIM_BAND_ROWS + SSIM_WINDOW - 1)
        x = reference[band].astype(np.float32)
        mean_x = _blur(x)
        square_x, mean_x_squared = x * x, mean_x * mean_x
        for index, picture in enumerate(pictures):
            y = picture[band].astype(np.float32)
            mean_y = _blur(y)
            product, squares = mean_x * mean_y, mean_x_squared + mean_y * mean_y
            covariance, variances = _blur(x * y) - product, _blur(square_x + y * y) - squares
            similarity = (2 * product + SSIM_C1) * (2 * covariance + SSIM_C2)
            similarity /= (squares + SSIM_C1) * (variances + SSIM_C2)
            totals[index] += cv2.sumElems(similarity[:, SSIM_WINDOW // 2 : -(SSIM_WINDOW // 2)])[0]
    return [total / (rows * columns) for total in totals]


def _blur(plane: NDArray[np.float32]) -> NDArray[np.float32]:
    edge = SSIM_WINDOW // 2
    return np.asarray(cv2.sepFilter2D(plane, -1, _GAUSSIAN, _GAUSSIAN), np.float32)[edge:-edge]
