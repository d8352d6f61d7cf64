"""Vector quantisation: a block's pattern comes from a codebook that is trained on the picture and sent with it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uprez_content.media.frame import Plane
from uprez_content.variants.hiding.blocks import count_blocks, join, split, to_plane
from uprez_content.variants.hiding.container import Reader, Writer
from uprez_content.variants.hiding.patterns import (
    Floats,
    Matches,
    block_side,
    match,
    normalise,
    read_matches,
    write_matches,
)

CODEBOOK = 4
ENTRIES_RANGE = (64, 256)
SAMPLES_PER_CODEBOOK_SAMPLE = 64
LEAST_SAMPLES_PER_CODEBOOK_SAMPLE = 4
CODEBOOK_STEP, CODEBOOK_ZERO = 1 / 8, 128
ROUNDS = 12


def _entries(shape: tuple[int, int], side: int) -> int:
    """A power of two, small enough that sending the codebook is worth it."""
    affordable = shape[0] * shape[1] // (SAMPLES_PER_CODEBOOK_SAMPLE * side * side)
    return int(np.clip(1 << max(0, affordable.bit_length() - 1), *ENTRIES_RANGE))


def _used_entries(shape: tuple[int, int], side: int) -> int:
    """On a small picture the least codebook would outweigh the picture. Unused entries are flat, and cost little."""
    affordable = shape[0] * shape[1] // (LEAST_SAMPLES_PER_CODEBOOK_SAMPLE * side * side)
    return min(_entries(shape, side), 1 << max(0, affordable.bit_length() - 1))


def _patterns(stored: Plane) -> Floats:
    return normalise((stored.astype(np.float32) - CODEBOOK_ZERO) * CODEBOOK_STEP)


def _train(blocks: Plane, entries: int, hidden: int) -> Plane:
    """Lloyd's algorithm under the rule of hiding, so that each parity gets a whole set of shapes."""
    centred = blocks - blocks.mean(1, keepdims=True, dtype=np.float32)
    weights = centred.std(1).astype(float) + 1e-6
    patterns = normalise(centred[np.random.default_rng(0).choice(len(blocks), entries, p=weights / weights.sum())])
    for _ in range(ROUNDS):
        matches = match(blocks, patterns[:, None], hidden)
        sums = patterns * np.float32(1e-3)
        np.add.at(sums, matches.indices, centred * matches.deviations[:, None].astype(np.float32))
        patterns = normalise(sums)
    return to_plane(patterns / CODEBOOK_STEP + CODEBOOK_ZERO)


def encode(writer: Writer, planes: Sequence[Plane]) -> list[Matches]:
    side, luma_shape = block_side(writer.header.quality), writer.header.shapes[0]
    entries, used = _entries(luma_shape, side), _used_entries(luma_shape, side)
    # Each hidden value needs an entry that spells it.
    header = writer.header = replace(writer.header, hidden=min(writer.header.hidden, used.bit_length() - 1))
    blocks = [split(plane, side) for plane in planes]
    trained = _train(np.concatenate(blocks), used, header.hidden)
    writer.add(CODEBOOK, np.pad(trained, ((0, entries - used), (0, 0)), constant_values=CODEBOOK_ZERO))
    patterns = _patterns(trained)[:, None]
    result = [match(each, patterns, header.hidden) for each in blocks]
    for matches in result:
        write_matches(writer, matches, entries, 1)
    return result


def read(reader: Reader) -> list[Matches]:
    side, shapes = block_side(reader.header.quality), reader.header.shapes
    return [read_matches(reader, count_blocks(shape, side), _entries(shapes[0], side), 1) for shape in shapes]


def decode(reader: Reader) -> list[Plane]:
    side, shapes = block_side(reader.header.quality), reader.header.shapes
    patterns = _patterns(reader[CODEBOOK].take(_entries(shapes[0], side) * side * side).reshape(-1, side * side))
    return [
        to_plane(join(m.paint(patterns[m.indices]), shape, side)) for m, shape in zip(read(reader), shapes, strict=True)
    ]
