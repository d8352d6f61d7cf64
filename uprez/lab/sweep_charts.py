"""Policies over many traces: each one's mean and distribution, and their differences in pairs."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from uprez.lab.charts import METRIC_LABELS, Medium, few_ticks
from uprez.lab.pairs import Pair
from uprez.lab.sweep import Estimate, Run, by_policy

LABELS = {
    "shortfall": "shortfall from optimal",
    "qoe_vmaf": "QoE, VMAF form",
    "qoe_linear": "QoE, linear form",
    "stall_s": "stall, s",
    "gain_db": "gain over bicubic, dB",
    **METRIC_LABELS,
    "switches": "switches",
    "enhanced_percent": "frames enhanced, %",
}
PANELS, PANELS_A_ROW = 6, 3
FENCE = 3.0
"""An axis leaves out the runs that lie over this many interquartile ranges beyond the quartiles (Tukey)."""
_Dashes = Literal["-", "--", ":", "-."]
LINE_STYLES: tuple[_Dashes, ...] = ("-", "--", ":", "-.")
NAME_LETTERS = 30
TOO_SMALL = 1e-9

_Groups = Mapping[str, Mapping[str, Sequence[float]]]
"""By name and figure."""


def distributions(runs: Sequence[Run], medium: Medium) -> Figure | None:
    """Each policy's mean and interval, above its CDF. None if every figure is the same in all runs."""
    groups = by_policy(runs)
    rows = _rows([key for key in LABELS if len(values := _all(groups, key)) and np.ptp(values) > TOO_SMALL])
    if not rows:
        return None
    names, names_in = _names(groups, medium)
    heights_in = [names_in, 10 * medium.line_in]
    with medium.style():
        height_in = len(rows) * (sum(heights_in) + 5 * medium.line_in) + medium.line_in + names_in / PANELS_A_ROW
        figure = Figure((medium.width_in, height_in), layout="constrained")
        grid = figure.subplots(2 * len(rows), len(rows[0]), height_ratios=heights_in * len(rows), squeeze=False)
        for row, means, cdfs in zip(rows, grid[::2], grid[1::2], strict=True):
            for key, above, below in zip(row, means, cdfs, strict=False):
                _panel(above, below, LABELS[key], [figures.get(key, []) for figures in groups.values()])
            for unused in (*means[len(row) :], *cdfs[len(row) :]):
                unused.set_visible(False)
            means[0].set_yticks(range(len(names)), names)
            cdfs[0].set_ylabel("CDF: share of runs")
        figure.legend(_keys(len(names)), names, ncols=min(len(names), PANELS_A_ROW), loc="outside lower center")
        return figure


def differences(pairs: Sequence[Pair], medium: Medium) -> Figure | None:
    """For each pair: the difference on each trace, and their mean with its interval. None if none differs."""
    groups = {pair.name: pair.differences for pair in pairs}
    rows = _rows([key for key in LABELS if (abs(_all(groups, key)) > TOO_SMALL).any()])
    if not rows:
        return None
    names, names_in = _names(groups, medium)
    with medium.style():
        height_in = len(rows) * (1.4 * names_in + 4 * medium.line_in) + 2 * medium.line_in
        figure = Figure((medium.width_in, height_in), layout="constrained")
        figure.suptitle("Differences on the same trace: each one, and their mean with its 95% interval", size="medium")
        for row, panels in zip(rows, figure.subplots(len(rows), len(rows[0]), squeeze=False), strict=True):
            for key, axes in zip(row, panels, strict=False):
                values = [figures.get(key, []) for figures in groups.values()]
                axes.axvline(0, color="black", lw=0.8)
                for place, own in enumerate(values):
                    axes.plot(own, [place + 0.28] * len(own), "|", color=_line(place)[0], alpha=0.5, ms=4)
                limits = _means(axes, values, 0)
                axes.set_xlabel(f"\N{GREEK CAPITAL LETTER DELTA} {LABELS[key]}{_outliers(values, *limits)}")
            for unused in panels[len(row) :]:
                unused.set_visible(False)
            panels[0].set_yticks(range(len(names)), names)
        return figure


def _all(groups: _Groups, key: str) -> NDArray[np.float64]:
    return np.array([value for figures in groups.values() for value in figures.get(key, ())])


def _rows(keys: Sequence[str]) -> list[Sequence[str]]:
    keys, across = keys[:PANELS], 2 if len(keys) == 4 else PANELS_A_ROW
    return [keys[at : at + across] for at in range(0, len(keys), across)]


def _names(groups: _Groups, medium: Medium) -> tuple[list[str], float]:
    """As tick labels, and the height that they need."""
    names = [textwrap.fill(name, NAME_LETTERS) for name in groups]
    return names, medium.line_in * (1 + len(names) * (1.5 + max(name.count("\n") for name in names)))


def _line(place: int) -> tuple[str, _Dashes]:
    """Neighbours differ in their dashes too, for a page that is printed in grey."""
    return f"C{place % 10}", LINE_STYLES[place % len(LINE_STYLES)]


def axis_limits(groups: Sequence[Sequence[float]]) -> tuple[float, float]:
    """They hold every policy's median, and all runs but the outliers."""
    values = np.array(list(chain(*groups)))
    low, high = np.percentile(values, 25, method="higher"), np.percentile(values, 75, method="lower")
    if low >= high:  # most runs are alike, as when few of them stall: go by the distinct values
        distinct = np.unique(values)
        low, high = np.percentile(distinct, 25, method="lower"), np.percentile(distinct, 50, method="higher")
    reach = FENCE * (high - low)
    shown = [*values[(values >= low - reach) & (values <= high + reach)], *map(np.median, filter(None, groups))]
    margin = 0.06 * (max(shown) - min(shown)) or 0.06 * abs(shown[0]) or 1.0
    return min(shown) - margin, max(shown) + margin


def _keys(count: int) -> list[Line2D]:
    return [Line2D([], [], color=colour, linestyle=style) for colour, style in map(_line, range(count))]


def _means(axes: Axes, groups: Sequence[Sequence[float]], *also_shown: float) -> tuple[float, float]:
    """Draws each group's mean and interval, and returns limits that hold every interval whole."""
    shown = [*axis_limits(groups), *also_shown]
    for place, values in enumerate(groups):
        if values:
            mean, ci95 = Estimate.of(values)
            axes.errorbar(mean, place, xerr=ci95, fmt="o", ms=4, capsize=2, color=_line(place)[0])
            shown += [mean - (ci95 or 0), mean + (ci95 or 0)]
    margin = 0.04 * (max(shown) - min(shown))
    limits = min(shown) - margin, max(shown) + margin
    axes.set(xlim=limits, ylim=(len(groups) - 0.4, -0.6), yticks=[])
    few_ticks(axes)
    return limits


def _outliers(groups: Sequence[Sequence[float]], left: float, right: float) -> str:
    outside = [value for value in chain(*groups) if not left <= value <= right]
    farthest = max(outside, key=lambda value: max(left - value, value - right), default=0)
    return f"\n({len(outside)} off the scale, to {farthest:,.4g})" if outside else ""


def _panel(means: Axes, cdf: Axes, label: str, groups: Sequence[Sequence[float]]) -> None:
    left, right = _means(means, groups)
    means.tick_params(labelbottom=False)
    means.set_title("mean and 95% interval", color="#555555")
    for place, values in enumerate(groups):
        if values:
            colour, style = _line(place)
            steps = [min(left, *values), *sorted(values), max(right, *values)]
            cdf.step(steps, [*np.linspace(0, 1, len(values) + 1), 1], style, color=colour, where="post", lw=1.2)
    cdf.set(xlim=(left, right), ylim=(-0.02, 1.02), xlabel=label + _outliers(groups, left, right))
    few_ticks(cdf)
