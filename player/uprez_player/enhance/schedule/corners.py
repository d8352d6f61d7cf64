"""The paper's method: the batch with the most FAST corners first."""

from collections.abc import Sequence

from uprez_player.decode.batch_info import BatchInfo
from uprez_player.enhance.schedule.paper import NextSegmentOnly


class Corners(NextSegmentOnly):
    """A subclass that has a `batch_feature` goes by that, in place of corners."""

    def pick(self, batches: Sequence[BatchInfo]) -> BatchInfo:
        return max(batches, key=lambda batch: batch.corners if batch.feature is None else batch.feature)
