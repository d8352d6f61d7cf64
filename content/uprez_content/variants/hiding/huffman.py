"""Canonical Huffman codes of limited length, as JPEG has them."""

import heapq

import numpy as np

from uprez_content.variants.hiding.parity import Integers

MAX_LENGTH = 16


def code_lengths(counts: Integers) -> Integers:
    """0 for a symbol that never occurs."""
    lengths = np.zeros(len(counts), np.int64)
    heap = [(int(counts[symbol]), [symbol]) for symbol in np.flatnonzero(counts).tolist()]
    heapq.heapify(heap)
    while len(heap) > 1:
        (first, some), (second, others) = heapq.heappop(heap), heapq.heappop(heap)
        lengths[some + others] += 1
        heapq.heappush(heap, (first + second, some + others))
    if lengths.max() > MAX_LENGTH:  # flatter counts give a shallower tree
        return code_lengths((counts + 1) // 2)
    return np.maximum(lengths, counts > 0)


def code_words(lengths: Integers) -> Integers:
    """In order of length, then of symbol (T.81 Annex C)."""
    words, order = (
        np.zeros(len(lengths), np.int64),
        [s for s in np.argsort(lengths, kind="stable").tolist() if lengths[s]],
    )
    word = 0
    for symbol in order:
        words[symbol] = word >> (MAX_LENGTH - lengths[symbol])
        word += 1 << (MAX_LENGTH - int(lengths[symbol]))
    return words
