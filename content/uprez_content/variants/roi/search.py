"""The search for one frame's QP map (Nakao, Kubota and Yoshida, §3)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Frame
from uprez_content.variants.roi.detectors.base import Floats
from uprez_content.variants.roi.encoder import BLOCK, COARSEST, UNIT_BLOCKS, QpMap, finest_of_cells
from uprez_content.variants.roi.judge import Judge, Verdict, cell_sums
from uprez_content.variants.roi.repair import FINEST, repair

GROWTH_CELL = 32 // BLOCK

Blocks = NDArray[np.bool_]


@dataclass(frozen=True)
class Effort:
    qp_step: int
    single_steps: int
    """The cause region grows by one 32x32 cell this many times, and doubles from then on."""
    shrink_trials: int
    shrink_share: float
    """What part of the region, from its least important end, the trials cover between them. 0 is a block each."""


def highest_uniform(judge: Judge) -> Verdict:
    """Binary search for the highest QP that loses nothing (§3.8). If there is none, the finest."""
    if not judge.encode_uniform(COARSEST).lost:
        return judge.encode_uniform(COARSEST)
    good, bad = FINEST - 1, COARSEST
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (good, middle) if judge.encode_uniform(middle).lost else (middle, bad)
    return judge.encode_uniform(max(good, FINEST))


def search(judge: Judge, effort: Effort) -> None:
    """The outcome is `judge.best`. Regions are tried on composites of real encodes, and then encoded for real."""
    start = highest_uniform(judge)
    if start.lost:
        return
    qp, picture = start.trial.qp.copy(), start.trial.picture
    fixed = np.zeros(qp.shape, bool)
    while (level := int(qp.max())) < COARSEST and not fixed.all():
        level = min(COARSEST, level + effort.qp_step)
        degraded = _composite(judge.encode_uniform(level).trial.picture, picture, fixed)
        if lost := judge.lost_in(degraded) if fixed.any() else judge.encode_uniform(level).lost:
            fixed |= _cause(
                judge, degraded, picture, np.sum(judge.importance(degraded, lost), 0) * ~fixed, ~fixed, effort
            )
            degraded = _composite(degraded, picture, fixed)
        qp[~fixed], picture = level, degraded
    verdict = judge.encode(qp)
    if verdict.lost:  # as in §4.1, a large coding unit then takes the finest QP within it
        verdict = judge.encode(_finest_of_unit(qp))
    repair(judge, verdict, give_up_bytes=len(start.trial.data))


def _finest_of_unit(qp: QpMap) -> QpMap:
    units = finest_of_cells(qp, UNIT_BLOCKS)
    return units.repeat(UNIT_BLOCKS, 0).repeat(UNIT_BLOCKS, 1)[: qp.shape[0], : qp.shape[1]]


def _cause(judge: Judge, degraded: Frame, good: Frame, importance: Floats, free: Blocks, effort: Effort) -> Blocks:
    """The blocks that have to stay as they are in `good` for the objects to be found (§3.5)."""

    def suffices(region: Blocks) -> bool:
        return not judge.lost_in(_composite(degraded, good, region))

    cells = cell_sums(importance, GROWTH_CELL)
    ranked, count = np.unique(cells)[::-1], 1
    while count < len(ranked) and not suffices(cells >= ranked[count - 1]):
        count = count + 1 if count < effort.single_steps else 2 * count
    region: Blocks = free & (cells >= ranked[min(count, len(ranked)) - 1])
    members = np.flatnonzero(region)
    least_first = members[np.argsort(importance.flat[members], kind="stable")]
    step = max(1, round(len(members) * effort.shrink_share / effort.shrink_trials))
    for at in range(0, min(len(members), step * effort.shrink_trials), step):
        smaller = region.copy()
        smaller.flat[least_first[at : at + step]] = False
        region = smaller if suffices(smaller) else region
    return region


def _composite(outside: Frame, inside: Frame, blocks: Blocks) -> Frame:
    planes: dict[str, Any] = {}
    for name, side in (("y", BLOCK), ("u", BLOCK // 2), ("v", BLOCK // 2)):
        rows, columns = getattr(inside, name).shape
        mask = blocks.repeat(side, 0).repeat(side, 1)[:rows, :columns]
        planes[name] = np.where(mask, getattr(inside, name), getattr(outside, name))
    return replace(inside, **planes)
