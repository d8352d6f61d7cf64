"""Numbers to and from arrays of single bits, most significant first."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from uprez_content.system.errors import InputError
from uprez_content.variants.hiding.parity import Integers

Bits = NDArray[np.uint8]


class DamagedError(InputError):
    def __init__(self, why: str = "its data does not add up") -> None:
        super().__init__(f"the file is truncated or damaged: {why}")


def bit_length(values: NDArray[Any]) -> Integers:
    return np.asarray(np.frexp(np.abs(values).astype(np.float32))[1], np.int64)


def _places(widths: Integers) -> Integers:
    """For each bit of the whole, how many bits of its own number follow it."""
    ends = np.cumsum(widths)
    return np.repeat(ends, widths) - np.arange(1, widths.sum() + 1)


def to_bits(values: NDArray[Any], widths: int | Integers) -> Bits:
    widths = np.broadcast_to(widths, values.shape)
    return (np.repeat(values.astype(np.int64), widths) >> _places(widths) & 1).astype(np.uint8)


def signed_to_code(values: NDArray[Any], sizes: Integers) -> Integers:
    """JPEG's extra bits (T.81 §F.1.2.1): a negative value is sent less one."""
    return np.asarray(np.where(values < 0, values + (1 << sizes) - 1, values), np.int64)


def code_to_signed(codes: Integers, sizes: Integers) -> Integers:
    return np.asarray(np.where(2 * codes < 1 << sizes, codes - (1 << sizes) + 1, codes) * (sizes > 0), np.int64)


class Cursor:
    """Reads an array from front to back, and refuses to run off its end."""

    def __init__(self, values: NDArray[np.uint8]) -> None:
        self._values, self._at = values, 0
        self._lead = values[:0]

    def lead_with(self, values: NDArray[np.uint8]) -> None:
        """These come first. Whatever is left of an earlier lead is dropped."""
        self._lead = values

    def take(self, count: int) -> NDArray[np.uint8]:
        led, self._lead = self._lead[:count], self._lead[count:]
        rest = self._values[self._at : self._at + count - len(led)]
        self._at += len(rest)
        if len(led) + len(rest) < count:
            raise DamagedError
        return np.concatenate([led, rest]) if len(led) else rest

    def numbers(self, widths: Integers) -> Integers:
        """From a cursor over bits."""
        bits = self.take(int(widths.sum()))
        sums = np.concatenate([[0], np.cumsum(bits.astype(np.int64) << _places(widths))])
        return np.asarray(np.diff(sums[np.concatenate([[0], np.cumsum(widths)])]), np.int64)
