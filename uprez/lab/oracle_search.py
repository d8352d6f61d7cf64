"""The treatments that gain most in all, for batches whose gains, costs and times are known.

Batches become ready in the order in which they fall due, so that is the best order to work in. Their treatments are
chosen by dynamic programming over the time at which the worker is next free.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MOST_PLANS = 1000
"""Of plans that leave the worker free at nearly the same time, only the best goes on."""


class Slot(NamedTuple):
    """When a batch can be worked on, by the wall clock."""

    ready_s: float
    due_s: float
    freed_s: float
    """Its output is held in memory until then."""
    output_bytes: int


class Offer(NamedTuple):
    cost_s: float
    gain: float
    keeper: str = ""
    """The model, if it keeps its last picture and computes only what has changed since."""
    saving_s: float = 0.0
    """Off the cost, if the slot before had the same keeper."""


def best_offers(slots: Sequence[Slot], offers: Sequence[Sequence[Offer]], memory_bytes: int) -> list[int | None]:
    """For each slot, the number of the offer to take, or None."""
    free_s, gains, keepers = np.zeros(1), np.zeros(1), np.array([""])
    held = np.zeros((1, 0), np.int64)  # plans x earlier slots whose output may still be in memory
    steps = []
    for at, (slot, own) in enumerate(zip(slots, offers, strict=True)):
        freed_s = np.array([earlier.freed_s for earlier in slots[at - held.shape[1] : at]])
        gone = int(np.searchsorted(freed_s, slot.ready_s))
        held, freed_s, free_s = held[:, gone:], freed_s[gone:], np.maximum(free_s, slot.ready_s)
        is_in_the_way = held[:, ::-1].cumsum(1)[:, ::-1] + slot.output_bytes > memory_bytes
        begin_s = np.maximum(free_s, np.where(is_in_the_way, freed_s, 0).max(1, initial=0))
        ends_s = np.stack([free_s, *(begin_s + each.cost_s - each.saving_s * (keepers == each.keeper) for each in own)])
        totals = np.stack([gains, *(gains + offer.gain for offer in own)])
        totals[1:][(ends_s[1:] >= slot.due_s) | (slot.output_bytes > memory_bytes)] = -np.inf
        keepers = np.repeat(["", *(offer.keeper for offer in own)], len(gains))
        kept = _unbeaten_by_keeper(ends_s.ravel(), totals.ravel(), keepers)
        keepers = keepers[kept]
        taken, parents = np.divmod(kept, len(gains))
        free_s, gains = ends_s[taken, parents], totals[taken, parents]
        held = np.column_stack([held[parents], (taken > 0) * slot.output_bytes])
        steps.append((taken.astype(np.uint8), parents.astype(np.uint16)))
    plan, chosen = int(gains.argmax()), []
    for offer_of, parent_of in reversed(steps):
        chosen.append(int(offer_of[plan]) - 1 if offer_of[plan] else None)
        plan = int(parent_of[plan])
    return chosen[::-1]


def _unbeaten_by_keeper(
    ends_s: NDArray[np.float64], gains: NDArray[np.float64], keepers: NDArray[np.str_]
) -> NDArray[np.intp]:
    """A plan that is behind may yet win by the picture that it keeps, so only plans of one keeper are rivals."""
    groups = (np.flatnonzero(keepers == keeper) for keeper in np.unique(keepers))
    return np.concatenate([group[_unbeaten(ends_s[group], gains[group])] for group in groups])


def _unbeaten(ends_s: NDArray[np.float64], gains: NDArray[np.float64]) -> NDArray[np.intp]:
    """The plans that gain more than every one that ends as soon, from the soonest to the best."""
    order = np.lexsort((-gains, ends_s))
    kept = order[gains[order] > np.maximum.accumulate(np.r_[-np.inf, gains[order][:-1]])]
    if len(kept) <= MOST_PLANS:
        return kept
    edges_s = np.linspace(ends_s[kept[0]], ends_s[kept[-1]], MOST_PLANS)
    return kept[np.unique(np.searchsorted(ends_s[kept], edges_s, "right") - 1)]
