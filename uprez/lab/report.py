"""One HTML file about one session or many."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from uprez.lab import page, sweep_charts
from uprez.lab.labels import run_names, shared_label
from uprez.lab.qoe import run_table
from uprez.lab.rebuild import Rebuilder
from uprez.lab.stills import pick_stills
from uprez.lab.sweep import Run, describe_runs, policy_caption, policy_table
from uprez.lab.timeline_chart import timelines
from uprez_content.system.atomic import refuse_other_kind, write_bytes
from uprez_content.system.errors import InputError, UprezError
from uprez_player.log.file import Log

RUNS_A_ROW = 3
MOST_TIMELINES = 12
STILLS = 2

logger = logging.getLogger(__name__)


def check_report_output(output: Path) -> None:
    refuse_other_kind(output, "a report", page.START.encode())


def report(logs: Mapping[str, Log], output: Path, title: Path | None = None) -> None:
    """`logs` are keyed by names, which are shown where nothing else tells two apart.

    Quality is drawn for those whose segments have it.
    """
    check_report_output(output)
    for name, log in logs.items():
        if not log.segments:
            raise InputError(f"{name} has no whole segment to report on")
    if not logs:
        raise InputError("a report needs at least one log")
    sessions = list(logs.values())
    runs, names = describe_runs(sessions), run_names(sessions, list(logs))
    parts = [page.paragraph(text) for text in _notes(sessions)]
    if len(runs) > 1:
        parts += _comparison(runs)
    header, rows = run_table(runs)
    named = ([name, *row] for name, row in zip(names, rows, strict=True))
    parts += [page.heading("Runs"), page.table(["run", *header], named), *_timelines(sessions, names)]
    rebuildable = [
        (log, run["frames_enhanced"]) for log, run in zip(sessions, runs, strict=True) if not log.header.browser
    ]
    if rebuildable:
        parts += _sliders(max(rebuildable, key=lambda pair: pair[1])[0], title)
    write_bytes(output, page.document("uprez report", parts))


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


def _comparison(runs: Sequence[Run]) -> list[str]:
    parts = [page.heading("Policies"), page.table(*policy_table(runs)), page.paragraph(policy_caption(runs))]
    if len({run["policy"] for run in runs}) < len(runs):
        parts += [page.heading("Spread over traces"), sweep_charts.distributions(runs)]
    return parts


def _timelines(logs: Sequence[Log], names: Sequence[str]) -> list[str]:
    parts, count = [page.heading("Over time")], min(len(logs), MOST_TIMELINES)
    if count < len(logs):
        parts.append(page.paragraph(f"The first {count} of {len(logs)} runs."))
    across = 2 if count == 4 else RUNS_A_ROW
    return parts + [timelines(logs[at : at + across], names[at : at + across]) for at in range(0, count, across)]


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
