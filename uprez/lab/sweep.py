"""Compare many runs: each one's shortfall from `optimal`, and each policy's means with confidence intervals."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from uprez.lab.batches import gain_db
from uprez.lab.labels import condition_names, factors, policy_names
from uprez.lab.qoe import decimals, describe_run
from uprez_content.networks.catalog import AUTO
from uprez_content.quality.scorer import ALL_METRICS
from uprez_player.enhance.schedule import ORACLE
from uprez_player.log.file import Log
from uprez_player.log.qoe import start_cost
from uprez_player.plugins import PolicySpec

FIGURES = ("shortfall", "qoe_vmaf", "qoe_linear", *ALL_METRICS, "gain_db", "stall_s", "switches", "enhanced_percent")
"""Those that are averaged for each policy."""

Run = dict[str, Any]


class Estimate(NamedTuple):
    mean: float
    ci95: float | None
    """Half the width of the 95% confidence interval, by Student's t. None for a single run."""

    @classmethod
    def of(cls, values: Sequence[float]) -> "Estimate":
        count = len(values)
        ci95 = _t_975(count - 1) * statistics.stdev(values) / math.sqrt(count) if count > 1 else None
        return cls(statistics.fmean(values), ci95)

    def text(self, places: int, sign: str = "") -> str:
        return f"{self.mean:{sign}z.{places}f}" + ("" if self.ci95 is None else f" ± {self.ci95:.{places}f}")


def _t_975(degrees: int) -> float:
    """The quantile's expansion in 1 / degrees (Cornish and Fisher), which is within 0.2% from three degrees on."""
    terms = (1.95996, 2.37227, 2.8225, 2.55585, 1.58953)
    return {1: 12.706, 2: 4.303}.get(degrees) or sum(term / degrees**power for power, term in enumerate(terms))


def describe_runs(logs: Sequence[Log]) -> list[Run]:
    """With each run's `policy`, and its `shortfall` from an `optimal` run that differs in nothing but `abr`."""
    runs = [
        describe_run(log) | {"policy": policy, "conditions": conditions}
        for log, policy, conditions in zip(logs, policy_names(logs), condition_names(logs), strict=True)
    ]
    _add_gains(logs, runs)
    conditions = [tuple((factors(log) | {"abr": None}).items()) for log in logs]
    optima: dict[object, tuple[str, Log]] = {
        condition: (log.header.optimised, log)
        for condition, log in zip(conditions, logs, strict=True)
        if log.header.optimised in ("qoe_vmaf", "qoe_linear")
    }
    for condition, log, run in zip(conditions, logs, runs, strict=True):
        key, best = optima.get(condition, ("", log))
        scores = [_charged(each, key) for each in (best, log) if key and getattr(each, key) is not None]
        is_known = len(scores) == 2
        run |= {"shortfall": scores[0] - scores[1] if is_known else None, "shortfall_in": key if is_known else None}
    if len({run["shortfall_in"] for run in runs} - {None}) > 1:  # they cannot share a column or a mean
        for run in runs:
            run |= {"shortfall": None, "shortfall_in": None} if run["shortfall_in"] == "qoe_linear" else {}
    return runs


def _add_gains(logs: Sequence[Log], runs: Sequence[Run]) -> None:
    """Each run's gain, and its share of that of the best oracle with the same settings, or with a choice of models."""
    keys = [tuple((factors(log) | {"schedule": None, "model": None}).items()) for log in logs]
    oracles: dict[object, float] = defaultdict(float)
    for key, run in zip(keys, runs, strict=True):
        run["gain_db"] = gain_db(run)
        if run["gain_db"] and PolicySpec.parse(str(run["schedule"]))[:2] == ("", ORACLE):
            oracles[key, str(run["model"])] = max(oracles[key, str(run["model"])], run["gain_db"])
    for key, run in zip(keys, runs, strict=True):
        best_db = oracles[key, str(run["model"])] or oracles[key, AUTO]
        run["oracle_share"] = run["gain_db"] / best_db if best_db and run["gain_db"] is not None else None


def _charged(log: Log, key: str) -> float:
    return float(getattr(log, key)) - start_cost(log, by_vmaf=key == "qoe_vmaf")


def figures_of(run: Run) -> dict[str, float]:
    figures = run | {"enhanced_percent": 100 * run["frames_enhanced"] / max(1, run["frames_shown"])}
    return {key: figures[key] for key in FIGURES if figures.get(key) is not None}


def by_policy(runs: Sequence[Run]) -> dict[str, dict[str, list[float]]]:
    """For each policy and figure, the values of the runs that have it."""
    groups: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        for key, value in figures_of(run).items():
            groups[run["policy"]][key].append(value)
    return {policy: dict(figures) for policy, figures in groups.items()}


def policy_means(runs: Sequence[Run]) -> list[dict[str, Any]]:
    return [
        {"policy": policy, "runs": len(figures["stall_s"])}
        | {key: Estimate.of(values)._asdict() for key, values in figures.items()}
        for policy, figures in by_policy(runs).items()
    ]


def policy_table(runs: Sequence[Run]) -> tuple[list[str], list[list[str]]]:
    groups = by_policy(runs)
    keys = [key for key in FIGURES if any(key in figures for figures in groups.values())]
    rows = [
        [policy, str(len(figures["stall_s"]))]
        + [Estimate.of(figures[key]).text(places_of(key, runs)) if key in figures else "-" for key in keys]
        for policy, figures in groups.items()
    ]
    return ["policy", "runs", *map(column_title, keys)], rows


def places_of(key: str, runs: Sequence[Run]) -> int:
    special = {"stall_s": 1, "switches": 1, "enhanced_percent": 0}
    return special.get(key, decimals((shortfall_unit(runs) or "") if key == "shortfall" else key))


def column_title(key: str) -> str:
    return {"stall_s": "stall s", "enhanced_percent": "enhanced %"}.get(key, key)


def shortfall_unit(runs: Sequence[Run]) -> str | None:
    return next((run["shortfall_in"] for run in runs if run.get("shortfall_in")), None)


def policy_caption(runs: Sequence[Run]) -> str:
    means = "Means over each policy's runs, ± the 95% confidence interval."
    if unit := shortfall_unit(runs):
        return f"{means} Shortfall is optimal's {unit} less the policy's, with each one's start counted as a stall."
    return f"{means} For each policy's shortfall, add optimal to simulate's --abr."
