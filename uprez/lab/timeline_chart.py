"""Sessions over time: the link, the rung, the buffer, the treatment and the quality."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uprez.lab.charts import BLUE, GREY, METRIC_LABELS, ORANGE, RED, Medium
from uprez.lab.labels import rung_label
from uprez.lab.measure import BICUBIC_PREFIX, LANCZOS_PREFIX
from uprez_player.log.file import Log
from uprez_player.log.records import BICUBIC, SegmentRecord

SPIKE_PERCENTILE = 90
"""The bandwidth axis goes by this, so that one burst does not flatten the rest."""


def timelines(logs: Sequence[Log], names: Sequence[str], medium: Medium) -> Figure:
    """One column for each run. Rows share their scale. Time does not, or a long stall would squeeze the other runs."""
    metric = next((m for m in METRIC_LABELS if any(m in (s.quality or {}) for log in logs for s in log.segments)), None)
    models = sorted(
        {BICUBIC} | {b.treatment for log in logs for s in log.segments for b in s.batches}, key=_model_order
    )
    rates_bps = {rung_label(log, segment): segment.bitrate_bps for log in logs for segment in log.segments}
    rungs = sorted(rates_bps, key=rates_bps.__getitem__)
    with medium.style():
        figure = Figure((medium.width_in, (51 if metric else 42) * medium.line_in), layout="constrained")
        grid = figure.subplots(5 if metric else 4, len(logs), sharex="col", sharey="row", squeeze=False)
        for column, log, name in zip(grid.T, logs, names, strict=True):
            column[0].set_title(
                textwrap.fill(name, round(80 * medium.width_in / medium.font_pt) // len(logs)), fontweight="bold"
            )
            _bandwidth(column[0], log)
            column[1].plot(*_steps(log, [rungs.index(rung_label(log, s)) for s in log.segments]), color=ORANGE)
            _buffer(column[2], log)
            _treatments(column[3], log, models)
            if metric:
                baselines = (BICUBIC_PREFIX, GREY, "-", "bicubic"), (LANCZOS_PREFIX, "black", ":", "Lanczos")
                for prefix, colour, style, label in (*baselines, ("", BLUE, "-", "shown")):
                    values = [(segment.quality or {}).get(prefix + metric, np.nan) for segment in log.segments]
                    column[4].plot(*_steps(log, values), style, color=colour, label=label)
            for axes in column:
                for stalled in (segment for segment in log.segments if segment.stall_s):
                    axes.axvspan(stalled.played_s - stalled.stall_s, stalled.played_s, color=RED, alpha=0.18, lw=0)
            column[-1].set_xlabel("seconds" + (" (stalls in red)" if any(s.stall_s for s in log.segments) else ""))
            column[-1].set_xlim(left=0)
        labels = ["kbit/s", "rung", "buffer, s", "treatment", METRIC_LABELS.get(metric or "", "")]
        for axes, label in zip(grid[:, 0], labels, strict=False):
            axes.set_ylabel(label)
        keys = [_keys(grid[0]), _keys(grid[-1])]
        handles = [handle for row in keys for handle in row.values()]
        figure.legend(handles, [label for row in keys for label in row], ncols=6, loc="outside lower center")
        grid[1, 0].set_yticks(range(len(rungs)), rungs)
        grid[1, 0].set_ylim(-0.4, len(rungs) - 0.6)
        grid[3, 0].set_yticks(range(len(models)), [name.rpartition("/")[2] for name in models])
        grid[3, 0].set_ylim(-0.6, len(models) - 0.4)
        _scale_bandwidth(grid[0, 0], logs)
        grid[2, 0].set_ylim(bottom=0)
        figure.align_ylabels()
        return figure


def _keys(row: Sequence[Axes]) -> dict[str, Artist]:
    return {label: handle for axes in row for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}


def _model_order(name: str) -> tuple[int, str]:
    order = (BICUBIC, "fsrcnn", "nano", "small", "medium", "large")
    return next((rank for rank, part in enumerate(order) if part in name), len(order)), name


def _steps(log: Log, values: Sequence[float]) -> tuple[list[float], list[float]]:
    times = [at for segment in log.segments for at in (segment.played_s, segment.played_s + segment.duration_s)]
    return times, [value for value in values for _ in range(2)]


def _bandwidth(axes: Axes, log: Log) -> None:
    if log.header.link:
        times, rates = zip(*log.header.link, strict=True)
        axes.fill_between(times, rates, step="post", color=GREY, alpha=0.35, lw=0, label="link")
    ends = [segment.requested_s + segment.download_s for segment in log.segments]
    axes.plot(ends, [segment.throughput_bps / 1000 for segment in log.segments], ".", color=BLUE, label="throughput")
    axes.plot(*_steps(log, [_played_bps(s) / 1000 for s in log.segments]), color=ORANGE, label="played")


def _played_bps(segment: SegmentRecord) -> float:
    """Over all its frames, of which a seek or a quit lets only some come due."""
    decoded = sum(batch.frames for batch in segment.batches)
    ticks = segment.first_tick + sum(segment.ticks) or max(1, decoded, segment.first_frame + segment.frames)
    return 8 * (segment.bytes * segment.fps / ticks + segment.audio_bytes / max(segment.duration_s, 1))


def _scale_bandwidth(axes: Axes, logs: Sequence[Log]) -> None:
    """An unshaped link is thousands of times the video's rate, which only a log scale can show beside it."""
    segments = [segment for log in logs for segment in log.segments]
    usual_bps = np.percentile([s.throughput_bps for s in segments], SPIKE_PERCENTILE, method="lower")
    played_bps = np.percentile(list(map(_played_bps, segments)), SPIKE_PERCENTILE, method="higher")
    if usual_bps > 20 * max(s.bitrate_bps for s in segments):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.tick_params(axis="y", which="minor", labelleft=False)
        axes.set_ylim(top=axes.get_ylim()[1] * 8)
    else:
        axes.set_ylim(0, max(1.6 * usual_bps, 1.3 * played_bps, 1) / 1000)


def _buffer(axes: Axes, log: Log) -> None:
    """It drains in real time and jumps as each segment arrives."""
    times, levels = [0.0], [0.0]
    arrivals = sorted((segment.requested_s + segment.download_s, segment.buffer_s) for segment in log.segments)
    for at_s, level in [*arrivals, (log.segments[-1].played_s + log.segments[-1].duration_s, 0.0)]:
        drained_s = min(levels[-1], max(0.0, at_s - times[-1]))
        left = levels[-1] - drained_s
        times += [times[-1] + drained_s, at_s, at_s]
        levels += [left, left, level]
    axes.fill_between(times, levels, color=BLUE, alpha=0.45, lw=0)


def _treatments(axes: Axes, log: Log, models: Sequence[str]) -> None:
    spans: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for segment in log.segments:
        ticks = segment.frame_ticks()
        for batch in segment.batches:
            if own := [ticks[number] for number in range(batch.first, batch.first + batch.frames) if number in ticks]:
                zero_s, runs = segment.played_s - ticks[segment.first_frame].start / segment.fps, spans[batch.treatment]
                start_s, end_s = zero_s + own[0].start / segment.fps, zero_s + own[-1].stop / segment.fps
                begun_s = runs.pop()[0] if runs and abs(sum(runs[-1]) - start_s) < 0.1 else start_s
                runs.append((begun_s, end_s - begun_s))
    for name, runs in spans.items():
        axes.broken_barh(runs, (models.index(name) - 0.4, 0.8), color=GREY if name == BICUBIC else BLUE, lw=0)
