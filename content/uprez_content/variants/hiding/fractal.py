"""Fractal coding: a range block's pattern is a domain block of the same plane, twice as large, shrunk and turned."""

from collections.abc import Sequence
from functools import cache

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from uprez_content.media.frame import Plane
from uprez_content.variants.hiding.blocks import count_blocks, grid, join, split, to_plane
from uprez_content.variants.hiding.container import Reader, Writer
from uprez_content.variants.hiding.parity import Integers
from uprez_content.variants.hiding.patterns import (
    Floats,
    Matches,
    block_side,
    match,
    normalise,
    read_matches,
    write_matches,
)

ISOMETRIES = 8
ADDRESS_BITS_RANGE = (6, 14)
SEARCH_BITS = 27
"""Range blocks times domain addresses stays within this many bits, which bounds the encoder's time."""
LEAST_DEVIATION = 4.0
"""A flatter domain is not stretched to full contrast: that would blow up the decoder's own errors."""
ITERATIONS = 10


@cache
def _isometries(side: int) -> Integers:
    square = np.arange(side * side).reshape(side, side)
    return np.array([np.rot90(each, turns).ravel() for each in (square, square.T) for turns in range(4)])


def _addresses(shape: tuple[int, int], side: int) -> tuple[Integers, Integers]:
    """The top and left of each domain in the half-size plane: a lattice whose size is a power of two."""
    rows, columns = grid(shape, side)
    bits = int(np.clip(SEARCH_BITS - (rows * columns - 1).bit_length(), *ADDRESS_BITS_RANGE))
    bits = min(bits, max(ADDRESS_BITS_RANGE[0], (shape[0] * shape[1] // 4).bit_length() - 1))
    down, across = 1 << bits // 2, 1 << (bits + 1) // 2
    reach = [max(2, count) * side // 2 - side for count in (rows, columns)]
    index = np.arange(1 << bits)
    return index // across * reach[0] // (down - 1), index % across * reach[1] // (across - 1)


def _domains(plane: Floats, side: int, tops: Integers, lefts: Integers) -> Floats:
    rows, columns = (max(2, count) * side for count in grid((plane.shape[0], plane.shape[1]), side))
    padded = np.pad(plane, ((0, rows + rows % 2 - plane.shape[0]), (0, columns + columns % 2 - plane.shape[1])), "edge")
    half = cv2.resize(padded, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return normalise(sliding_window_view(half, (side, side))[tops, lefts].reshape(len(tops), -1), LEAST_DEVIATION)


def encode(writer: Writer, planes: Sequence[Plane]) -> list[Matches]:
    side, result = block_side(writer.header.quality), []
    for plane, shape in zip(planes, writer.header.shapes, strict=True):
        pool = _domains(plane.astype(np.float32), side, *_addresses(shape, side))
        result.append(match(split(plane, side), pool[:, _isometries(side)], writer.header.hidden))
        write_matches(writer, result[-1], len(pool), ISOMETRIES)
    return result


def read(reader: Reader) -> list[Matches]:
    side = block_side(reader.header.quality)
    return [
        read_matches(reader, count_blocks(s, side), len(_addresses(s, side)[0]), ISOMETRIES)
        for s in reader.header.shapes
    ]


def decode(reader: Reader) -> list[Plane]:
    """Start from the means, and apply the mapping until the picture settles."""
    side, planes = block_side(reader.header.quality), []
    for matches, shape in zip(read(reader), reader.header.shapes, strict=True):
        tops, lefts = (edges[matches.indices] for edges in _addresses(shape, side))
        turned = _isometries(side)[matches.variants]
        plane = join(matches.paint(np.zeros((1, side * side), np.float32)), shape, side)
        for _ in range(ITERATIONS):
            plane = join(matches.paint(np.take_along_axis(_domains(plane, side, tops, lefts), turned, 1)), shape, side)
        planes.append(to_plane(plane))
    return planes
