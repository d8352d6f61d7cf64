"""One frame's objects, and the questions that a search asks about them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from uprez_content.media.frame import Frame
from uprez_content.variants.roi.detectors.base import Detection, Detector, Floats, unmatched
from uprez_content.variants.roi.encoder import BLOCK, QpMap, Trial, TrialEncoder, uniform_map

if TYPE_CHECKING:
    from uprez_content.variants.roi.detectors.gradient import Gradients


class Verdict(NamedTuple):
    trial: Trial
    lost: list[Detection]

    @property
    def rank(self) -> tuple[int, int]:
        """Lower is better."""
        return len(self.lost), len(self.trial.data)


class Judge:
    def __init__(
        self,
        source: Frame,
        objects: Sequence[Detection],
        detector: Detector,
        gradients: "Gradients | None",
        encoder: TrialEncoder,
    ) -> None:
        self.source, self.objects = source, objects
        self.input = source
        """What is encoded: the source, or the source with its background flattened."""
        self._detector, self._gradients, self._encoder = detector, gradients, encoder
        self._verdicts: dict[bytes, Verdict] = {}

    def lost_in(self, picture: Frame) -> list[Detection]:
        return unmatched(self.objects, self._detector.detect(picture)) if self.objects else []

    def encode(self, qp: QpMap) -> Verdict:
        if qp.tobytes() not in self._verdicts:
            trial = self._encoder.attempt(self.input, qp)
            self._verdicts[qp.tobytes()] = Verdict(trial, self.lost_in(trial.picture))
        return self._verdicts[qp.tobytes()]

    def encode_uniform(self, qp: int) -> Verdict:
        return self.encode(uniform_map(self.source.size, qp))

    @property
    def best(self) -> Verdict:
        """Of all that were tried: the fewest objects lost, and then the fewest bytes."""
        return min(self._verdicts.values(), key=lambda verdict: verdict.rank)

    @property
    def verdicts_by_size(self) -> list[Verdict]:
        return sorted(self._verdicts.values(), key=lambda verdict: len(verdict.trial.data))

    def importance(self, degraded: Frame, lost: Sequence[Detection]) -> list[Floats]:
        """For each lost object: how much of its score each block's errors cost (§3.3, §3.4)."""
        assert self._gradients is not None
        return [_block_sums(each) for each in self._gradients.damage(self.input, degraded, lost)]


def _block_sums(plane: Floats, side: int = BLOCK) -> Floats:
    padded = np.pad(plane, [(0, -length % side) for length in plane.shape])
    return np.asarray(padded.reshape(len(padded) // side, side, -1, side).sum((1, 3)), np.float32)


def cell_sums(blocks: Floats, side: int) -> Floats:
    """For each block, the sum over the side x side cell of blocks that it lies in."""
    return _block_sums(blocks, side).repeat(side, 0).repeat(side, 1)[: blocks.shape[0], : blocks.shape[1]]
