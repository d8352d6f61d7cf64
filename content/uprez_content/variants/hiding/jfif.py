"""Write levels as a baseline JPEG (ITU-T T.81), with nothing quantised again."""

import struct
from collections.abc import Sequence

import numpy as np

from uprez_content.variants.hiding import dct, huffman
from uprez_content.variants.hiding.bits import bit_length, signed_to_code, to_bits
from uprez_content.variants.hiding.blocks import grid
from uprez_content.variants.hiding.container import Header
from uprez_content.variants.hiding.parity import Integers
from uprez_content.variants.hiding.quantise import runs_before

SIXTEEN_ZEROS, END_OF_BLOCK = 0xF0, 0x00


def _segment(marker: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def to_jpeg(header: Header, levels: Sequence[Integers]) -> bytes:
    """One interleaved scan, which is the only kind that every decoder takes."""
    colour = header.planes == 3
    data = b"\xff\xd8" + _segment(0xE0, b"JFIF\0\1\1\0\0\1\0\1\0\0")
    for table in range(1 + colour):
        data += _segment(0xDB, bytes([table, *dct.jpeg_steps(header.quality, table > 0).tolist()]))
    components = b"\1\x22\0\2\x11\1\3\x11\1" if colour else b"\1\x11\0"
    data += _segment(0xC0, struct.pack(">BHHB", 8, header.height, header.width, header.planes) + components)
    tables, scan = _scan(*_interleave(header, levels))
    selectors = b"\1\0\2\x11\3\x11" if colour else b"\1\0"
    return data + tables + _segment(0xDA, bytes([header.planes]) + selectors + b"\0\x3f\0") + scan + b"\xff\xd9"


def _interleave(header: Header, levels: Sequence[Integers]) -> tuple[Integers, Integers]:
    """Blocks in the scan's order with their DC as differences, and the table that each uses (§A.2.3)."""
    planes = [plane.reshape(-1, 1, 64).copy() for plane in levels]
    if header.planes == 3:
        rows, columns = grid(header.shapes[0], dct.SIDE)
        luma = np.pad(planes[0].reshape(rows, columns, 64), ((0, rows % 2), (0, columns % 2), (0, 0)), "edge")
        planes[0] = luma.reshape(len(luma) // 2, 2, -1, 2, 64).swapaxes(1, 2).reshape(-1, 4, 64).copy()
    for plane in planes:
        plane[..., 0] = np.diff(plane[..., 0].ravel(), prepend=0).reshape(plane.shape[:2])
    units = np.concatenate(planes, 1)
    return units.reshape(-1, 64), np.tile([0, 0, 0, 0, 1, 1][: units.shape[1]], len(units))


def _scan(blocks: Integers, tables: Integers) -> tuple[bytes, bytes]:
    """The DHT segments and the coded data. Every symbol gets a place in its block, and all are then sorted."""
    rows, columns = np.nonzero(blocks[:, 1:])
    runs, values, every = runs_before(rows, columns), blocks[rows, columns + 1], np.arange(len(blocks))
    long, short = np.repeat(np.arange(len(rows)), runs // 16), np.flatnonzero(blocks[:, 63] == 0)
    kinds = (  # block, place, symbol, value, whether it is AC
        (every, 0, bit_length(blocks[:, 0]), blocks[:, 0], 0),
        (rows[long], 2 * columns[long] + 1, SIXTEEN_ZEROS, 0, 1),
        (rows, 2 * columns + 2, runs % 16 << 4 | bit_length(values), values, 1),
        (short, 127, END_OF_BLOCK, 0, 1),
    )
    items = np.concatenate([np.stack(np.broadcast_arrays(*kind)) for kind in kinds], 1)
    block, _, symbol, value, is_ac = items[:, np.argsort(128 * items[0] + items[1], kind="stable")]
    code, sizes = is_ac << 4 | tables[block], bit_length(value)
    words, widths, segments = signed_to_code(value, sizes), sizes.copy(), b""
    for name in np.unique(code).tolist():
        mine = code == name
        # A spare symbol takes the code of all ones, which no real one may have (Annex C).
        lengths = huffman.code_lengths(np.append(2 * np.bincount(symbol[mine], minlength=256), 1))
        deepest = int(lengths.argmax())
        lengths[[256, deepest]] = lengths[[deepest, 256]]
        order = [each for each in np.argsort(lengths[:256], kind="stable").tolist() if lengths[each]]
        segments += _segment(0xC4, bytes([name, *np.bincount(lengths[order], minlength=17)[1:].tolist(), *order]))
        words[mine] |= huffman.code_words(lengths)[symbol[mine]] << sizes[mine]
        widths[mine] += lengths[symbol[mine]]
    bits = to_bits(words, widths)
    return segments, np.packbits(np.append(bits, np.ones(-len(bits) % 8, np.uint8))).tobytes().replace(
        b"\xff", b"\xff\0"
    )
