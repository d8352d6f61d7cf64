"""Block motion at half-pixel precision, with a bit hidden in the parity of each long enough vector."""

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Plane
from uprez_content.variants.hiding.bits import Bits
from uprez_content.variants.hiding.blocks import grid, join, split
from uprez_content.variants.hiding.parity import Integers, reveal, spelling

SIDE = 16
RANGE_PIXELS = 7
LIMIT = 2 * RANGE_PIXELS + 1
"""The longest component of a vector, in half pixels."""
LEAST_CARRIER = 10
"""A shorter vector hides nothing: near stillness, half a pixel off costs much more than the bit."""

_AROUND = np.array([(down, across) for down in (0, -1, 1) for across in (0, -1, 1)])


def is_carrier(vectors: Integers) -> NDArray[np.bool_]:
    return np.asarray(np.abs(vectors).sum(-1) >= LEAST_CARRIER)


def hidden_bits(vectors: Integers) -> Bits:
    return reveal(vectors[is_carrier(vectors)].sum(1), 1).astype(np.uint8)


def predict_blocks(reference: Plane, vectors: Integers, chroma: bool = False) -> Integers:
    """Bilinear, in integers. A chroma plane takes the same vectors as quarter pixels."""
    side, shift = (SIDE // 2, 2) if chroma else (SIDE, 1)
    margin, unit, columns = SIDE + LIMIT, 1 << shift, grid((reference.shape[0], reference.shape[1]), side)[1]
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(reference, margin, "edge"), (side + 1, side + 1))
    index, whole = np.arange(len(vectors)), (vectors >> shift) + margin
    patch = windows[index // columns * side + whole[:, 0], index % columns * side + whole[:, 1]].astype(np.int16)
    down, across = (vectors & (unit - 1)).astype(np.int16).T[:, :, None, None]
    rows = patch[:, :-1] * (unit - down) + patch[:, 1:] * down
    mixed = (rows[:, :, :-1] * (unit - across) + rows[:, :, 1:] * across + unit * unit // 2) >> 2 * shift
    return np.asarray(mixed.reshape(len(vectors), -1))


def predict(reference: Plane, vectors: Integers, chroma: bool) -> Integers:
    shape = reference.shape[0], reference.shape[1]
    return join(predict_blocks(reference, vectors, chroma), shape, SIDE // 2 if chroma else SIDE)


def search(luma: Plane, reference: Plane, length_price: float, secret: Bits) -> tuple[Integers, int]:
    """The vectors, and how many of the secret's first bits they hide. `length_price` is in absolute error."""
    blocks = split(luma, SIDE).astype(np.int16)
    candidates = 2 * _whole_pixel_search(luma, reference, length_price)[:, None] + _AROUND
    errors = np.stack(
        [np.abs(predict_blocks(reference, each) - blocks).sum(1) for each in candidates.swapaxes(0, 1)], 1
    )
    costs, every = errors + length_price * _length_bits(candidates), np.arange(len(blocks))
    carriers = np.flatnonzero(is_carrier(candidates[every, costs.argmin(1)]))[: len(secret)]
    allowed = is_carrier(candidates[carriers]) & spelling(
        candidates[carriers].sum(2), secret[: len(carriers), None].astype(np.int64), 1
    )
    stuck = ~allowed.any(1)
    if stuck.any():  # a vector at the very edge of the carriers may have no neighbour that is one too
        outward = candidates[carriers[stuck], costs[carriers[stuck]].argmin(1)]
        outward[:, 0] += np.where(outward[:, 0] < 0, -1, 1)
        candidates[carriers[stuck], 0], allowed[stuck, 0] = outward, True
    costs[carriers] = np.where(allowed, costs[carriers], np.inf)
    return candidates[every, costs.argmin(1)], len(carriers)


def _length_bits(vectors: Integers) -> NDArray[np.float64]:
    return np.asarray(2 * np.log2(1 + np.abs(vectors)).sum(-1))


def _whole_pixel_search(luma: Plane, reference: Plane, length_price: float) -> Integers:
    rows, columns = grid((luma.shape[0], luma.shape[1]), SIDE)
    extra = [(0, -length % SIDE) for length in luma.shape]
    current, padded = np.pad(luma, extra, "edge"), np.pad(np.pad(reference, extra, "edge"), RANGE_PIXELS, "edge")
    shifts = np.indices((2 * RANGE_PIXELS + 1,) * 2).reshape(2, -1).T
    errors = []
    for top, left in shifts.tolist():
        sums = cv2.integral(cv2.absdiff(current, padded[top : top + rows * SIDE, left : left + columns * SIDE]))
        errors.append(np.diff(np.diff(sums[::SIDE, ::SIDE], axis=0), axis=1).ravel())
    moves = shifts - RANGE_PIXELS
    return np.asarray(moves[(np.array(errors) + length_price * _length_bits(2 * moves)[:, None]).argmin(0)], np.int64)
