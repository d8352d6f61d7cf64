"""What every way of running an upscaling network offers."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Plane

FULL_WEIGHT = 64


class Rect(NamedTuple):
    top: int
    bottom: int
    left: int
    right: int


class Engine(Protocol):
    """A picture is bicubic plus a residual, at a weight where `FULL_WEIGHT` is 1. All engines give the same bytes."""

    name: str

    def whole(self, luma: Plane, weight: int) -> Plane: ...
    def blank(self, luma: Plane) -> Plane: ...
    def fill(self, residual: Plane, luma: Plane, rects: Sequence[Rect]) -> None: ...
    def compose(self, luma: Plane, residual: Plane, weights: NDArray[np.int8] | int) -> Plane: ...
