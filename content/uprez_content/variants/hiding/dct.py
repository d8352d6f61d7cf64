"""The 8x8 DCT in zigzag order, and JPEG's quantisation tables."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from uprez_content.variants.hiding.parity import Integers

SIDE = 8
ZIGZAG = np.array(sorted(range(64), key=lambda n: (n // 8 + n % 8, n // 8 if (n // 8 + n % 8) % 2 else n % 8)))
_COSINES = np.cos(np.pi * np.outer(np.arange(8), np.arange(8) + 0.5) / 8) * np.sqrt([[1 / 8]] + [[2 / 8]] * 7)
# Rounded to 16 binary places, the inverse is exact in float64 whatever the order of its sums. So every machine
# rebuilds the same reference frames, and video does not drift.
_BASIS = np.rint(np.kron(_COSINES, _COSINES)[ZIGZAG] * 65536) / 65536

# ITU-T T.81, Tables K.1 and K.2.
_LUMA = """16 11 10 16 24 40 51 61  12 12 14 19 26 58 60 55  14 13 16 24 40 57 69 56  14 17 22 29 51 87 80 62
18 22 37 56 68 109 103 77  24 35 55 64 81 104 113 92  49 64 78 87 103 121 120 101  72 92 95 98 112 100 103 99"""
_CHROMA = "17 18 24 47 99 99 99 99  18 21 26 66 99 99 99 99  24 26 56 99 99 99 99 99  47 66" + " 99" * 38


def forward(blocks: NDArray[Any]) -> NDArray[np.float32]:
    return np.asarray(blocks.astype(np.float32) @ _BASIS.T.astype(np.float32))


def inverse(coefficients: Integers) -> NDArray[np.float64]:
    return np.asarray(coefficients.astype(np.float64) @ _BASIS)


def jpeg_steps(quality: int, chroma: bool) -> Integers:
    """Scaled as libjpeg does, so that a quality means the same here."""
    percent = 5000 // quality if quality < 50 else 200 - 2 * quality
    table = np.array((_CHROMA if chroma else _LUMA).split(), np.int64)[ZIGZAG]
    return np.asarray(np.clip((table * percent + 50) // 100, 1, 255), np.int64)
