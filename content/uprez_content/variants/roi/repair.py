"""Bring back the objects that an encoded frame lost, by lowering the QP where its errors cost them most."""

import numpy as np

from uprez_content.variants.roi.encoder import COARSEST, UNIT_BLOCKS, QpMap
from uprez_content.variants.roi.judge import Judge, Verdict, cell_sums

FINEST = 4
ROUNDS = (
    (0.6, 9),
    (0.5, 10),
    (0.5, 9),
    (0.55, 9),
    (0.6, 9),
    (0.6, 9),
    *[(0.7, 10)] * 2,
    *[(0.85, 14)] * 2,
    *[(0.95, 20)] * 2,
)
"""For each round: the share of the harm that is treated, and by how much its blocks' QP falls."""
RELAX_STEP = 6
FINEST_CARRIED = 33
"""What stands still keeps its quality for nothing, so a finer map is not worth carrying on."""


def repair(judge: Judge, verdict: Verdict, give_up_bytes: int | None = None) -> None:
    """The outcome is `judge.best`. `give_up_bytes` is the size of a way that is already known to work."""
    for share, drop in ROUNDS:
        if not verdict.lost or (give_up_bytes and len(verdict.trial.data) >= give_up_bytes):
            return
        region = np.zeros(verdict.trial.qp.shape, bool)
        for importance in judge.importance(verdict.trial.picture, verdict.lost):
            harm = np.maximum(0, cell_sums(importance, UNIT_BLOCKS))
            ranked = np.sort(harm, axis=None)[::-1]
            region |= harm >= ranked[min(np.searchsorted(ranked.cumsum(), share * ranked.sum()), ranked.size - 1)]
        lowered = np.maximum(FINEST, verdict.trial.qp - drop)
        verdict = judge.encode(np.where(region, lowered, verdict.trial.qp).astype(np.int16))


def relaxed(qp: QpMap) -> QpMap:
    """The map that the next frame starts from. It drifts back up, so that bits go only where they are still needed."""
    return np.clip(qp + RELAX_STEP, FINEST_CARRIED, COARSEST).astype(np.int16)
