"""HDR and wide-gamut colour to BT.709, as a table for FFmpeg's lut3d filter.

FFmpeg's own scaler can do this, but takes seconds to start, and darkens video that does not state its peak.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

PQ, HLG = 16, 18  # transfer characteristics, ITU-T H.273
WHITE_NITS, HLG_PEAK_NITS = 203, 1000  # ITU-R BT.2408
KNEE = 0.5
"""Light up to this share of reference white is kept as it is. All above is rolled off into what remains."""
GAMMA = 2.4  # ITU-R BT.1886
TABLE_SIDE = 41
BT2020_TO_BT709 = np.array([[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]])
BT2020_LUMA = np.array([0.2627, 0.6780, 0.0593])

Rgb = NDArray[np.float64]


def _light(signal: Rgb, transfer: int) -> Rgb:
    """ITU-R BT.2100, with reference white as 1."""
    light: Rgb = signal**GAMMA
    if transfer == PQ:
        root = signal ** (32 / 2523)
        share = (np.maximum(0, root - 107 / 128) / (2413 / 128 - 2392 / 128 * root)) ** (8192 / 1305)
        light = share * 10_000 / WHITE_NITS
    elif transfer == HLG:
        scene = np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12)
        light = scene * (scene @ BT2020_LUMA)[:, None] ** 0.2 * HLG_PEAK_NITS / WHITE_NITS
    return light


@cache
def cube_text(transfer: int, wide_gamut: bool) -> str:
    """A .cube file, in which red varies fastest."""
    signal = np.indices((TABLE_SIDE,) * 3).reshape(3, -1)[::-1].T / (TABLE_SIDE - 1)
    light = _light(signal, transfer)
    if wide_gamut:
        light = np.maximum(0, light @ BT2020_TO_BT709.T)
    if transfer in (PQ, HLG):  # the three channels are scaled alike, which keeps the hue
        peak = np.maximum(KNEE, light.max(1, keepdims=True))
        light = light * (1 - (1 - KNEE) ** 2 / (peak + 1 - 2 * KNEE)) / peak
    rows = np.minimum(1, light) ** (1 / GAMMA)
    return f"LUT_3D_SIZE {TABLE_SIDE}\n" + ("%.4f %.4f %.4f\n" * len(rows)) % tuple(rows.ravel().tolist())
