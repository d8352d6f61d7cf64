"""Code a plane's DCT blocks, with each block's DC code word hidden in the parity of its low AC coefficients.

Kuroda et al. give each bit its own coefficient, which costs more than the bit is worth. Here each bit is the parity
of several, so the encoder can take the cheapest changes. A block hides only as many bits as its last coefficient's
position allows: hiding never moves that, so both sides agree. The rest of the code word is sent as usual.
"""

import numpy as np
from numpy.typing import NDArray

from uprez_content.variants.hiding import huffman
from uprez_content.variants.hiding.bits import Bits, DamagedError, bit_length, code_to_signed, signed_to_code, to_bits
from uprez_content.variants.hiding.container import Codec, Header, Reader, Writer
from uprez_content.variants.hiding.parity import Integers, cheapest_flips, combined_parity
from uprez_content.variants.hiding.quantise import MAX_RUN, SIZES, Floats, Quantiser, runs_before

MOST_HIDDEN = 6
# Which of the six parities each of the first coefficients counts in. The first n columns can spell any n bits.
CHECKS = np.array([1, 2, 7, 9, 22, 43, 13, 59, 37, 30, 51, 44, 19, 54, 29, 39, 58, 47, 21, 60], np.int64)
LEAST_LAST = {Codec.JPEG: (2, 5, 7, 10, 14, 19), Codec.MOTION: (14, 30)}
"""A block hides n bits if its last coefficient stands at the nth of these positions or later.

JPEG's tables make the low frequencies cheap to change. Video's flat steps do not, so it hides less.
"""
COUNT_CLASSES = (3, 7, 15)
"""Blocks with few coefficients and with many have Huffman codes of their own."""

DC_BITS, LEVEL_BITS, DC_TABLES, LONG_RUNS, COUNTS, SYMBOLS = 0, 1, 4, 5, 6, 8


def capacity(ac: Integers, header: Header) -> Integers:
    last = (ac != 0).any(1) * (ac.shape[1] - (ac[:, ::-1] != 0).argmax(1))
    return np.asarray(np.minimum(np.searchsorted(LEAST_LAST[header.codec], last, "right"), header.hidden), np.int64)


def encode_blocks(
    writer: Writer, coefficients: Floats, steps: Integers, price: float, dc: Integers, chroma: bool, skips: bool = False
) -> tuple[Integers, NDArray[np.bool_], Bits]:
    """`dc` holds the value to send for each block. With `skips`, blocks that are all zero are left out.

    Returns the AC levels, which blocks were coded, and the DC bits that were not hidden, for the caller to send.
    """
    quantiser = Quantiser(coefficients[:, 1:], steps[1:], price)
    coded = (quantiser.levels.any(1) | (dc != 0)) if skips else np.ones(len(dc), bool)
    sizes = bit_length(dc)
    table = huffman.code_lengths(np.bincount(sizes[coded], minlength=SIZES))
    words, lengths = (
        huffman.code_words(table)[sizes] << sizes | signed_to_code(dc, sizes),
        (table[sizes] + sizes) * coded,
    )
    spelled = _bit_matrix(words, lengths)
    hidden = np.minimum(capacity(quantiser.levels, writer.header), lengths)
    _hide(quantiser, spelled[:, :MOST_HIDDEN] @ (1 << np.arange(MOST_HIDDEN)), hidden)
    writer.add(DC_TABLES, table)
    _write_ac(writer, quantiser.signed[coded], chroma)
    places = np.arange(spelled.shape[1])[:, None]
    return quantiser.signed, coded, spelled.T[(places >= hidden) & (places < lengths)].astype(np.uint8)


def _bit_matrix(words: Integers, lengths: Integers) -> Integers:
    shifts = lengths[:, None] - 1 - np.arange(max(MOST_HIDDEN, lengths.max()))
    return np.asarray(words[:, None] >> np.maximum(shifts, 0) & 1, np.int64)


def _hide(quantiser: Quantiser, secrets: Integers, hidden: Integers) -> None:
    carriers = quantiser.levels[:, : len(CHECKS)]
    for bits in np.unique(hidden[hidden > 0]).tolist():
        rows = np.flatnonzero(hidden == bits)
        flips, change = quantiser.flips(rows, len(CHECKS)), combined_parity(carriers[rows], CHECKS) ^ secrets[rows]
        # A flip that would pay anyway counts as free, so that hiding gets no credit for better quantisation.
        chosen = cheapest_flips(np.maximum(flips.cost, 0), CHECKS, change, bits)
        carriers[rows] = np.where(chosen, flips.level, carriers[rows])


def _symbol_sections(counts: Integers, chroma: bool) -> Integers:
    return np.asarray(
        SYMBOLS + (len(COUNT_CLASSES) + 1) * chroma + np.repeat(np.searchsorted(COUNT_CLASSES, counts), counts),
        np.int64,
    )


def _write_ac(writer: Writer, ac: Integers, chroma: bool) -> None:
    rows, columns = np.nonzero(ac)
    counts, runs, levels = np.bincount(rows, minlength=len(ac)), runs_before(rows, columns), ac[rows, columns]
    sizes, sections = bit_length(levels), _symbol_sections(counts, chroma)
    writer.add(COUNTS + chroma, counts)
    for section in np.unique(sections).tolist():
        writer.add(section, (np.minimum(runs, MAX_RUN) << 4 | sizes)[sections == section])
    writer.add(LONG_RUNS, runs[runs >= MAX_RUN] - MAX_RUN)
    writer.add(LEVEL_BITS, to_bits(signed_to_code(levels, sizes), sizes))


def _read_ac(reader: Reader, blocks: int, chroma: bool) -> Integers:
    counts = reader[COUNTS + chroma].take(blocks).astype(np.int64)
    if counts.max(initial=0) > 63:
        raise DamagedError
    sections = _symbol_sections(counts, chroma)
    symbols = np.zeros(len(sections), np.int64)
    for section in np.unique(sections).tolist():
        symbols[sections == section] = reader[section].take(int((sections == section).sum()))
    runs, sizes = symbols >> 4, symbols & 15
    runs[runs == MAX_RUN] += reader[LONG_RUNS].take(int((runs == MAX_RUN).sum()))
    ends = np.concatenate([[0], np.cumsum(runs + 1)])
    columns = ends[1:] - np.repeat(ends[np.cumsum(counts) - counts], counts) - 1
    if columns.max(initial=0) > 62 or not ((sizes > 0) & (sizes <= 10)).all():
        raise DamagedError
    ac = np.zeros((blocks, 63), np.int64)
    ac[np.repeat(np.arange(blocks), counts), columns] = code_to_signed(reader[LEVEL_BITS].numbers(sizes), sizes)
    return ac


def decode_blocks(reader: Reader, blocks: int, chroma: bool) -> tuple[Integers, Integers]:
    """The DC values and the AC levels. All blocks read their code words a bit a round, until each is whole."""
    table = reader[DC_TABLES].take(SIZES).astype(np.int64)
    if table.max() > huffman.MAX_LENGTH:
        raise DamagedError
    ac, known = _read_ac(reader, blocks, chroma), huffman.code_words(table)
    parities, hidden = combined_parity(ac[:, : len(CHECKS)], CHECKS), capacity(ac, reader.header)
    # `left` counts the extra bits still to come, once a block's Huffman code has been matched.
    words, sizes, left = np.zeros(blocks, np.int64), np.zeros(blocks, np.int64), np.full(blocks, -1)
    reading = np.arange(blocks)
    for place in range(huffman.MAX_LENGTH + SIZES):
        if not len(reading):
            return code_to_signed(words & ((1 << sizes) - 1), sizes), ac
        bits, is_sent = parities[reading] >> place & 1, hidden[reading] <= place
        bits[is_sent] = reader[DC_BITS].take(int(is_sent.sum()))
        words[reading] = words[reading] << 1 | bits
        left[reading] -= 1
        for size in np.flatnonzero(table == place + 1).tolist():
            matched = reading[(left[reading] < 0) & (words[reading] == known[size])]
            sizes[matched] = left[matched] = size
        reading = reading[left[reading] != 0]
    raise DamagedError
