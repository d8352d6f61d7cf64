"""The sequence of rungs with the best QoE on a known trace, by dynamic programming over the segments.

A partial plan matters only through its score, its last rung, when it can make its next request and when its buffer
runs out. All of them are kept while they are few, and the answer is then exact. Beyond `MOST_PLANS`, those that score
almost the same as an earlier one are dropped, which seldom changes the answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uprez.lab.virtual_buffer import FIRST_BATCH_S
from uprez_player.log.qoe import weights_of
from uprez_server.link.trace import Trace

MOST_PLANS = 4000
FRONT_SHARE = 0.75
"""Of the plans kept, those that score more than every earlier one. The rest may have a better buffer."""
FINAL_STARTS = 2
"""A coarse search finds the best starts, and a fine one goes on from these."""

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


class Start(NamedTuple):
    """A session just after its first segment has come."""

    rung: int
    arrived_s: float
    empty_s: float
    wait_s: float = 0.0
    """Until it began to play, which costs as much as a stall."""


@dataclass(frozen=True)
class Problem:
    sizes_bytes: Floats
    """[segment][rung], like `quality`."""
    quality: Floats
    stall_weight: float
    durations_s: Sequence[float]
    capacities_s: Sequence[float]


class VectorLink:
    """`Trace.arrival_s`, with the latency, for many downloads at once."""

    def __init__(self, trace: Trace) -> None:
        durations_s, self._rates_bps, self._latencies_s = np.array(trace.periods, float).T
        self._times_s = np.append(0, durations_s.cumsum())
        self._bits = np.append(0, (durations_s * self._rates_bps).cumsum())

    def arrivals_s(self, requests_s: Floats, sizes_bytes: Floats) -> Floats:
        """[request][size]."""
        length_s, loop_bits = self._times_s[-1], self._bits[-1]
        starts_s = requests_s + self._latencies_s[self._times_s.searchsorted(requests_s % length_s, "right") - 1]
        sent_bits = starts_s // length_s * loop_bits + np.interp(starts_s % length_s, self._times_s, self._bits)
        wanted_bits = sent_bits[:, None] + 8 * sizes_bytes - 1e-3
        loops = np.ceil(wanted_bits / loop_bits) - 1
        bits = np.clip(wanted_bits - loops * loop_bits, 1e-9, loop_bits)
        period = self._bits.searchsorted(bits) - 1
        within_s = self._times_s[period] + (bits - self._bits[period]) / self._rates_bps[period]
        arrivals_s: Floats = loops * length_s + within_s
        return arrivals_s


def best_plan(problem: Problem, link: VectorLink, starts: Sequence[Start]) -> tuple[int, list[int]]:
    """The number of the best start, and the rungs of the segments after the first."""
    coarse = _search(problem, link, starts, MOST_PLANS // 3)
    chosen = sorted(coarse, key=lambda number: -coarse[number][0])[:FINAL_STARTS]
    fine = _search(problem, link, [starts[number] for number in chosen], MOST_PLANS)
    found = [*coarse.items(), *((chosen[at], result) for at, result in fine.items())]
    number, (_, rungs) = max(found, key=lambda item: item[1][0])
    return number, rungs


def _search(
    problem: Problem, link: VectorLink, starts: Sequence[Start], most: int
) -> dict[int, tuple[float, list[int]]]:
    """For each start, the best total score and its rungs."""
    quality, count = problem.quality, problem.quality.shape[1]
    origins, rungs = np.arange(len(starts)), np.array([start.rung for start in starts])
    _, arrived_s, empty_s, waits_s = np.array(starts, float).T
    weights = weights_of(problem.durations_s)
    scores = weights[0] * quality[0, rungs] - problem.stall_weight * waits_s
    choices: list[NDArray[np.int32]] = []
    """For each segment and plan, the plan that it extends times `count`, plus its rung."""
    extensions = origins
    for index in range(1, len(quality)):
        duration_s = problem.durations_s[index]
        requests_s = np.maximum(arrived_s, empty_s + duration_s - problem.capacities_s[index])
        kept = _prune(origins * count + rungs, requests_s, empty_s, scores, problem.stall_weight, most)
        choices.append(extensions[kept].astype(np.int32))
        arrivals_s = link.arrivals_s(requests_s[kept], problem.sizes_bytes[index])
        stalls_s = np.maximum(0, arrivals_s + FIRST_BATCH_S - empty_s[kept, None])
        gains = weights[index] * quality[index] - np.abs(quality[index] - quality[index - 1, rungs[kept], None])
        scores = (scores[kept, None] + gains - problem.stall_weight * stalls_s).ravel()
        arrived_s, empty_s = arrivals_s.ravel(), (empty_s[kept, None] + stalls_s + duration_s).ravel()
        extensions = np.arange(len(scores))
        origins, rungs = origins[kept].repeat(count), extensions % count
    results = {}
    for origin in np.unique(origins).tolist():
        best = int(np.where(origins == origin, scores, -np.inf).argmax())
        results[origin] = float(scores[best]), _trace_back(choices, best, count)
    return results


def _trace_back(choices: Sequence[NDArray[np.int32]], extension: int, count: int) -> list[int]:
    rungs = []
    for extensions in reversed(choices):
        plan, rung = divmod(extension, count)
        rungs.append(rung)
        extension = int(extensions[plan])
    return rungs[::-1]


def _prune(
    groups: Indices, requests_s: Floats, empty_s: Floats, scores: Floats, stall_weight: float, most: int
) -> Indices:
    """The plans worth extending. Each is set against its leader: the best of its group that is ready no later."""
    order = np.lexsort((-scores, requests_s, groups))
    groups, empty_s, scores = groups[order], empty_s[order], scores[order]
    stacked = scores + groups * (np.ptp(scores) + 1)  # so that a running maximum starts anew in each group
    leads = np.diff(np.maximum.accumulate(stacked), prepend=-np.inf) > 0
    leaders = np.maximum.accumulate(np.where(leads, np.arange(len(order)), 0))
    behind, later_s = scores[leaders] - scores, empty_s - empty_s[leaders]
    # A buffer that runs out later can save that much stall. One that runs out sooner lets requests go out sooner.
    others = np.flatnonzero(~leads & ((later_s < -1e-9) | (behind < stall_weight * later_s - 1e-9)))
    front = np.flatnonzero(leads)
    if len(front) + len(others) > most:
        front = front[_thin(groups[front], scores[front], int(FRONT_SHARE * most))]
        others = others[behind[others].argsort(kind="stable")[: max(0, most - len(front))]]
    return order[np.sort(np.concatenate([front, others]))]


def _thin(groups: Indices, scores: Floats, most: int) -> NDArray[np.bool_]:
    """Scores rise within a group. Keep its first and last, and the first to reach each of about `most` levels."""
    opens = np.diff(groups, prepend=-1) != 0
    step = np.diff(scores, prepend=0)[~opens].sum() / most if len(scores) > most else 0
    if step == 0:
        return np.ones(len(scores), bool)
    keep: NDArray[np.bool_] = opens | np.roll(opens, -1) | (np.diff(scores // step, prepend=0) != 0)
    return keep
