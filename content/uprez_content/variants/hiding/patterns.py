"""What the fractal and the VQ codec share: a block is a mean, plus a deviation times one pattern of many.

The low bits of the mean are hidden in the pattern's index. Fields have fixed widths, as in Kuroda et al.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uprez_content.variants.hiding.bits import DamagedError, to_bits
from uprez_content.variants.hiding.container import Reader, Writer
from uprez_content.variants.hiding.parity import Integers, reveal, spelling

MEAN_BITS, DEVIATION_BITS = 8, 7
FIELDS = 0
SIDES = (16, 12, 10, 8, 6, 5, 4)
"""Quality picks the side of a block from these."""
SCORES_AT_ONCE = 1 << 21

Floats = NDArray[np.float32]


def block_side(quality: int) -> int:
    return SIDES[(quality - 1) * len(SIDES) // 100]


def normalise(blocks: NDArray[Any], floor: float = 1e-3) -> Floats:
    """To a mean of 0 and a deviation of 1; less, for a block whose own is below `floor`."""
    centred = blocks.astype(np.float32) - blocks.mean(1, keepdims=True, dtype=np.float32)
    return np.asarray(centred / np.maximum(centred.std(1, keepdims=True), floor), np.float32)


@dataclass(frozen=True, eq=False)
class Matches:
    means: Integers
    deviations: Integers
    indices: Integers
    variants: Integers
    """Which isometry of the pattern; 0 where there are none."""

    def paint(self, patterns: Floats) -> Floats:
        """From each block's own pattern."""
        return np.asarray(self.means[:, None] + self.deviations[:, None] * patterns, np.float32)


def match(blocks: NDArray[Any], patterns: Floats, hidden: int) -> Matches:
    """Each block searches only the patterns whose index spells the low bits of its mean.

    `patterns` is indices x variants x samples.
    """
    means = np.rint(blocks.mean(1)).astype(np.int64)
    centred, count, (variants, samples) = (
        (blocks - blocks.mean(1, keepdims=True)).astype(np.float32),
        len(blocks),
        patterns.shape[1:],
    )
    best, scores = np.zeros(count, np.int64), np.zeros(count, np.float32)
    for secret in range(1 << hidden):
        allowed = np.flatnonzero(spelling(np.arange(len(patterns)), secret, hidden))
        pool, seekers = (
            patterns[allowed].reshape(-1, samples).T.copy(),
            np.flatnonzero(spelling(means, secret, hidden)),
        )
        for rows in np.array_split(seekers, 1 + len(seekers) * pool.shape[1] // SCORES_AT_ONCE):
            products = centred[rows] @ pool
            found = products.argmax(1)
            best[rows], scores[rows] = (
                allowed[found // variants] * variants + found % variants,
                products[np.arange(len(rows)), found],
            )
    # The projection on the pattern, which leaves less error than the block's own deviation would.
    deviations = np.clip(np.rint(scores / samples), 0, (1 << DEVIATION_BITS) - 1).astype(np.int64)
    return Matches(means, deviations, best // variants, best % variants)


def _widths(patterns: int, variants: int, hidden: int) -> list[int]:
    return [MEAN_BITS - hidden, DEVIATION_BITS, (patterns - 1).bit_length(), (variants - 1).bit_length()]


def write_matches(writer: Writer, matches: Matches, patterns: int, variants: int) -> None:
    hidden = writer.header.hidden
    fields = matches.means >> hidden, matches.deviations, matches.indices, matches.variants
    for values, width in zip(fields, _widths(patterns, variants, hidden), strict=True):
        writer.add(FIELDS, to_bits(values, width))


def read_matches(reader: Reader, count: int, patterns: int, variants: int) -> Matches:
    hidden = reader.header.hidden
    high, deviations, indices, turns = (
        reader[FIELDS].numbers(np.full(count, width)) for width in _widths(patterns, variants, hidden)
    )
    if indices.max() >= patterns:
        raise DamagedError
    return Matches(high << hidden | reveal(indices, hidden), deviations, indices, turns)
