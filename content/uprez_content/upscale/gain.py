"""Predict from a picture alone what enhancement will gain on it."""

import math

import cv2
import numpy as np

from uprez_content.media.frame import Plane

# Least squares on training footage, by `benchmarks/calibrate.py`, for `0.1/small`, which gains about what `small` does.
COEFFICIENTS = (-1.17, 0.306, 1.098)
RANGE_DB = (0.05, 3.0)


def features(luma: Plane) -> tuple[float, float, float]:
    """1, how strong the edges are, and how sparse. A few clean edges gain much; even texture gains little."""
    laplacian = cv2.Laplacian(luma, cv2.CV_16S)
    mean = cv2.norm(laplacian, cv2.NORM_L1) / luma.size + 0.1
    root_mean_square = cv2.norm(laplacian, cv2.NORM_L2) / math.sqrt(luma.size) + 0.1
    return 1.0, math.log(root_mean_square), math.log(root_mean_square / mean)


def predict_gain_db(luma: Plane) -> float:
    return float(np.clip(np.dot(COEFFICIENTS, features(luma)), *RANGE_DB))
