"""One session or many, as an HTML page or as figures for a paper."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from uprez.lab import page, sweep_charts
from uprez.lab.charts import MAKER, METADATA, PRINT, SCREEN, Medium, to_file, to_svg
from uprez.lab.labels import run_names, shared_label
from uprez.lab.pairs import PAIRS_CAPTION, Pair, compare_pairs, pair_table
from uprez.lab.qoe import run_table
from uprez.lab.rebuild import Rebuilder
from uprez.lab.stills import pick_stills
from uprez.lab.sweep import Run, describe_runs, policy_caption, policy_table
from uprez.lab.timeline_chart import timelines
from uprez_content.system.atomic import check_writable, refuse_other_kind, write_bytes
from uprez_content.system.errors import InputError, UprezError
from uprez_player.log.file import Log

RUNS_A_ROW = 3
MOST_TIMELINES = 12
STILLS = 2
CHARTS = {
    "policies": "no two runs differ in any figure",
    "pairs": "no two policies differ on the same trace",
    "timelines": "",
}
"""With why each may have nothing to show."""
OTHER_FIGURE_KINDS = ("eps", "ps", "pgf", "jpg", "jpeg", "tif", "tiff", "gif", "webp")
MARK_BYTES = 4096

logger = logging.getLogger(__name__)


def _kind(output: Path) -> str:
    return output.suffix.lower().removeprefix(".")


def check_report_output(output: Path, chart: str | None = None) -> None:
    if _kind(output) in OTHER_FIGURE_KINDS:
        raise InputError(f"cannot write {output}: a report is .html, .pdf, .svg or .png")
    if _kind(output) not in METADATA:
        if chart:
            raise InputError("--chart goes with a .pdf, .svg or .png file; an HTML page holds every chart")
        refuse_other_kind(output, "a report", page.START.encode())
        return
    check_writable(output)
    data = output.read_bytes() if output.is_file() else b""
    if MAKER.encode() not in data[:MARK_BYTES] + (data if _kind(output) == "pdf" else b""):
        refuse_other_kind(output, "a report", page.START.encode())


def report(
    logs: Mapping[str, Log],
    output: Path,
    title: Path | None = None,
    *,
    chart: str | None = None,
    baseline: str | None = None,
) -> None:
    """`logs` are keyed by names, which are shown where nothing else tells two apart.

    Quality is drawn for those whose segments have it. The output's suffix gives the format.
    """
    check_report_output(output, chart)
    for name, log in logs.items():
        if not log.segments:
            raise InputError(f"{name} has no whole segment to report on")
    if not logs:
        raise InputError("a report needs at least one log")
    sessions = list(logs.values())
    runs, names = describe_runs(sessions), run_names(sessions, list(logs))
    pairs = compare_pairs(runs, baseline)
    if _kind(output) in METADATA:
        write_bytes(
            output, to_file(_figures(sessions, names, runs, pairs, chart, _kind(output) == "pdf"), _kind(output))
        )
    else:
        write_bytes(output, _page(sessions, names, runs, pairs, title))


def _figures(
    logs: Sequence[Log],
    names: Sequence[str],
    runs: Sequence[Run],
    pairs: Sequence[Pair],
    chart: str | None,
    has_pages: bool,
) -> list[Figure]:
    """The chart that is asked for. Otherwise all that say something, or the first of them where only one fits."""
    figures: list[Figure | None] = []
    if chart == "policies" or (chart is None and _has_spread(runs)):
        figures.append(sweep_charts.distributions(runs, PRINT))
    if chart == "pairs" or (chart is None and _has_spread(runs)):
        figures.append(sweep_charts.differences(pairs, PRINT))
    if chart == "timelines" or (chart is None and (has_pages or not any(figures))):
        most = MOST_TIMELINES if has_pages else RUNS_A_ROW
        if len(logs) > most:
            logger.warning("the timelines are of the first %d of %d runs; give the logs to draw", most, len(logs))
        figures += _timeline_figures(logs[:most], names, PRINT)
    if chart and not any(figures):
        raise InputError(f"there is no chart of {chart} to draw: {CHARTS[chart]}")
    return list(filter(None, figures))[: None if has_pages else 1]


def _page(
    sessions: Sequence[Log], names: Sequence[str], runs: Sequence[Run], pairs: Sequence[Pair], title: Path | None
) -> bytes:
    parts = [page.paragraph(text) for text in _notes(sessions)]
    if len(runs) > 1:
        parts += _comparison(runs, pairs)
    header, rows = run_table(runs)
    named = ([name, *row] for name, row in zip(names, rows, strict=True))
    parts += [page.heading("Runs"), page.table(["run", *header], named), *_timelines(sessions, names)]
    rebuildable = [
        (log, run["frames_enhanced"]) for log, run in zip(sessions, runs, strict=True) if not log.header.browser
    ]
    if rebuildable:
        parts += _sliders(max(rebuildable, key=lambda pair: pair[1])[0], title)
    return page.document("uprez report", parts)


def _notes(logs: Sequence[Log]) -> Iterator[str]:
    if shared := shared_label(logs):
        yield f"All runs: {shared}." if len(logs) > 1 else f"{shared}."
    scored = [log for log in logs if log.segments[0].quality]
    steps = {log.header.quality_every for log in scored}
    if steps - {1}:
        sample = (
            "a sample of frames"
            if None in steps
            else f"1 frame in {' or '.join(map(str, sorted(filter(None, steps))))}"
        )
        yield (
            f"Quality is sampled: it was scored on {sample}, and takes no account of dropped frames. "
            "So it may differ a little from what uprez measure gives. --every 1 scores every frame."
        )
    if any(log.header.browser for log in logs):
        yield "What a browser showed cannot be rebuilt, so its runs have no quality and no pictures."
    if len(scored) < sum(not log.header.browser for log in logs):
        yield "To see quality too, give the source video with --reference."


def _has_spread(runs: Sequence[Run]) -> bool:
    return len({run["policy"] for run in runs}) < len(runs)


def _comparison(runs: Sequence[Run], pairs: Sequence[Pair]) -> list[str]:
    parts = [page.heading("Policies"), page.table(*policy_table(runs)), page.paragraph(policy_caption(runs))]
    if not _has_spread(runs):
        return parts
    if spread := sweep_charts.distributions(runs, SCREEN):
        parts += [page.heading("Spread over traces"), to_svg(spread)]
    if paired := sweep_charts.differences(pairs, SCREEN):
        parts += [page.heading("In pairs"), page.table(*pair_table(runs, pairs)), page.paragraph(PAIRS_CAPTION)]
        parts.append(to_svg(paired))
    return parts


def _timelines(logs: Sequence[Log], names: Sequence[str]) -> list[str]:
    parts = [page.heading("Over time")]
    if len(logs) > MOST_TIMELINES:
        parts.append(page.paragraph(f"The first {MOST_TIMELINES} of {len(logs)} runs."))
    return parts + list(map(to_svg, _timeline_figures(logs[:MOST_TIMELINES], names, SCREEN)))


def _timeline_figures(logs: Sequence[Log], names: Sequence[str], medium: Medium) -> list[Figure]:
    across, names = 2 if len(logs) == 4 else RUNS_A_ROW, names[: len(logs)]
    return [timelines(logs[at : at + across], names[at : at + across], medium) for at in range(0, len(logs), across)]


def _sliders(log: Log, title: Path | None) -> list[str]:
    try:
        stills = pick_stills(Rebuilder(log, title), STILLS)
    except UprezError as error:
        logger.warning("the report has no pictures: %s", error)
        return []
    sliders = [
        page.slider(
            s.before, s.after, f"At {s.time_s:.1f} s: {s.rung}p, enhanced by {Path(s.model).name}. Drag to compare."
        )
        for s in stills
    ]
    return [page.heading("Before and after"), *sliders] if sliders else []
