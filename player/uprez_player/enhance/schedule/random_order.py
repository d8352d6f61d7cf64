"""The control for the paper's method: its rule, with the batches in an order that owes nothing to their pictures."""

import hashlib
from collections.abc import Sequence

from uprez_content.system.validation import check_integer
from uprez_player.decode.batch_info import BatchInfo
from uprez_player.enhance.schedule.paper import NextSegmentOnly


class RandomOrder(NextSegmentOnly):
    def __init__(self, seed: int = 0) -> None:
        check_integer("seed", seed)
        self._seed = seed

    def pick(self, batches: Sequence[BatchInfo]) -> BatchInfo:
        """A hash in place of a generator, so that a live session and a simulated one draw the same order."""
        return max(batches, key=lambda batch: hashlib.sha256(f"{self._seed} {batch.start_s:.2f}".encode()).digest())
