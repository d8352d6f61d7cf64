"""The JPEG-style picture codec: JPEG's transform and tables, with DC differences hidden."""

from collections.abc import Sequence

import numpy as np

from uprez_content.media.frame import Plane
from uprez_content.variants.hiding import dct
from uprez_content.variants.hiding.bits import DamagedError
from uprez_content.variants.hiding.blocks import count_blocks, split
from uprez_content.variants.hiding.container import Reader, Writer
from uprez_content.variants.hiding.parity import Integers
from uprez_content.variants.hiding.transform import DC_BITS, decode_blocks, encode_blocks

BIT_PRICE = 0.12
"""The squared error that a bit is worth, as a share of the mean squared step of the low luma frequencies."""
CHROMA_WEIGHT = 3.0
"""One chroma sample colours four pixels."""
MAX_DC = 1024


def bit_price(luma_steps: Integers) -> float:
    return BIT_PRICE * float(np.mean(luma_steps[:28] ** 2.0))


def encode(writer: Writer, planes: Sequence[Plane]) -> list[Integers]:
    """Returns each plane's levels, blocks x 64."""
    quality, result = writer.header.quality, []
    for index, plane in enumerate(planes):
        steps, price = dct.jpeg_steps(quality, index > 0), bit_price(dct.jpeg_steps(quality, False))
        coefficients = dct.forward(split(plane, dct.SIDE).astype(np.float32) - 128)
        dc = np.rint(coefficients[:, 0] / steps[0]).astype(np.int64)
        price /= CHROMA_WEIGHT if index else 1
        ac, _, sent = encode_blocks(writer, coefficients, steps, price, np.diff(dc, prepend=0), index > 0)
        writer.add(DC_BITS, sent)
        result.append(np.column_stack([dc, ac]))
    return result


def decode_levels(reader: Reader) -> list[Integers]:
    result = []
    for index, shape in enumerate(reader.header.shapes):
        differences, ac = decode_blocks(reader, count_blocks(shape, dct.SIDE), index > 0)
        dc = np.cumsum(differences)
        if not ((dc >= -MAX_DC) & (dc < MAX_DC)).all():
            raise DamagedError
        result.append(np.column_stack([dc, ac]))
    return result
