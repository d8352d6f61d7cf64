"""Policies compared in pairs, on the same titles and links, so that what a link does to both drops out."""

import statistics
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

from uprez.lab.sweep import FIGURES, Estimate, Run, column_title, figures_of, places_of
from uprez_content.system.errors import InputError

MOST_POLICIES_FOR_ALL_PAIRS = 4
PAIRS_CAPTION = (
    "Each difference is taken on the same title and trace, and then averaged, ± the 95% confidence interval. "
    "A * marks an interval that does not hold zero."
)


class Pair(NamedTuple):
    policy: str
    baseline: str
    sessions: int
    """How many titles and links both were run on."""
    differences: dict[str, list[float]]
    """For each figure, the policy's less the baseline's."""

    @property
    def name(self) -> str:
        return f"{self.policy} \N{EN DASH} {self.baseline}"


def compare_pairs(runs: Sequence[Run], baseline: str | None = None) -> list[Pair]:
    """Each policy against the baseline. Without one: every pair of a few policies, or each against the first."""
    groups: dict[str, dict[str, list[dict[str, float]]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        groups[run["policy"]][run["conditions"]].append(figures_of(run))
    if baseline is None and len(groups) <= MOST_POLICIES_FOR_ALL_PAIRS:
        names = list(combinations(groups, 2))
    else:
        first = next(iter(groups)) if baseline is None else find_policy(baseline, list(groups))
        names = [(first, policy) for policy in groups if policy != first]
    pairs = []
    for other, policy in names:
        shared = [conditions for conditions in groups[policy] if conditions in groups[other]]
        differences = defaultdict(list)
        for conditions in shared:
            ours, theirs = _mean(groups[policy][conditions]), _mean(groups[other][conditions])
            for key in (key for key in ours if key in theirs):
                differences[key].append(ours[key] - theirs[key])
        if shared:
            pairs.append(Pair(policy, other, len(shared), dict(differences)))
    return pairs


def find_policy(text: str, policies: Sequence[str]) -> str:
    """By its whole name, or by a part that no other has, such as `corners` for `aware, schedule=corners`."""
    found = [name for name in policies if name == text] or [
        name for name in policies if any(text in (part, part.partition("=")[2]) for part in name.split(", "))
    ]
    if len(found) != 1:
        raise InputError(f"--baseline must name one policy, and {text!r} names {len(found)} of: {'; '.join(policies)}")
    return found[0]


def _mean(repeats: Sequence[dict[str, float]]) -> dict[str, float]:
    """Sessions that were played more than once count as one."""
    keys = [key for key in repeats[0] if all(key in each for each in repeats)]
    return {key: statistics.fmean(each[key] for each in repeats) for key in keys}


def pair_means(pairs: Sequence[Pair]) -> list[dict[str, Any]]:
    return [
        {"policy": pair.policy, "baseline": pair.baseline, "pairs": pair.sessions}
        | {
            key: Estimate.of(values)._asdict()
            | {"higher": sum(value > 0 for value in values), "lower": sum(value < 0 for value in values)}
            for key, values in pair.differences.items()
        }
        for pair in pairs
    ]


def pair_table(runs: Sequence[Run], pairs: Sequence[Pair]) -> tuple[list[str], list[list[str]]]:
    """A figure in which no pair ever differs is left out."""
    keys = [key for key in FIGURES if any(any(pair.differences.get(key, ())) for pair in pairs)]

    def cell(key: str, values: Sequence[float]) -> str:
        estimate = Estimate.of(values)
        is_clear = estimate.ci95 is not None and abs(estimate.mean) > estimate.ci95
        return estimate.text(places_of(key, runs) + 1, "+") + (" *" if is_clear else "")

    rows = [
        [pair.policy, pair.baseline, str(pair.sessions)]
        + [cell(key, pair.differences[key]) if key in pair.differences else "-" for key in keys]
        for pair in pairs
    ]
    return ["policy", "less", "pairs", *map(column_title, keys)], rows
