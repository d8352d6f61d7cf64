"""Oishi and Gotoh's scheduler, with edges in place of FAST corners. From this folder:

uprez simulate LIBRARY/NAME --trace 10M --preset paper --schedule corners features.py:Edges --reference VIDEO
"""

from collections.abc import Sequence
from typing import Any

import cv2

from uprez import Corners


class Edges(Corners):
    """The batch with the most Canny edge pixels first."""

    def __init__(self, threshold: int = 100) -> None:
        self.threshold = threshold

    def batch_feature(self, frames: Sequence[Any]) -> float:
        return sum(cv2.countNonZero(cv2.Canny(frame.y, self.threshold / 2, self.threshold)) for frame in frames)
