"""Play a title on a virtual clock, with the player's own policies, and write the player's own log."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from uprez.lab.inputs import TraceSource, as_trace
from uprez.lab.optimal import OptimalRun, vmaf_of
from uprez.lab.simulated_cpu import SimulatedCpu
from uprez.lab.table import QualityTable
from uprez.lab.title import Title
from uprez.lab.virtual_receiver import VirtualReceiver
from uprez.lab.virtual_session import play_out
from uprez_content.system.errors import InputError
from uprez_content.system.progress import Progress, silent
from uprez_content.system.validation import as_path
from uprez_content.system.workers import Workers
from uprez_player.log.file import Log
from uprez_player.log.qoe import linear_qoe, start_cost, vmaf_qoe
from uprez_player.receive.abr import OPTIMAL, make_abr_policy
from uprez_player.receive.abr.ladder import select_ladder
from uprez_player.settings import Settings
from uprez_server.link.trace import Trace, constant

DEFAULT_SETTINGS = (Settings(),)
UNLIMITED_BPS = 1e10


def simulate(
    title: str | Path | Sequence[str | Path],
    traces: TraceSource | Sequence[TraceSource],
    settings: Settings | Sequence[Settings] = DEFAULT_SETTINGS,
    quality: QualityTable | Sequence[QualityTable] | None = None,
    progress: Progress = silent,
    *,
    jobs: int = 1,
    cluster: str | None = None,
) -> list[Log]:
    """One log for each title, on each trace, under each of the settings. `quality` has a table for each title.

    Without `sr_fps`, the CPU is this one, measured once.
    """
    workers, titles = Workers(jobs, cluster), [Title(as_path("title", each)) for each in _listed(title)]
    links, every = [as_trace(each) for each in _listed(traces)], _listed(settings)
    tables = [None] * len(titles) if quality is None else _listed(quality)
    if len(tables) != len(titles):
        raise InputError(f"give one reference for each title: there are {len(tables)} for {len(titles)}")
    for each in (each for each in every if each.abr != OPTIMAL):
        make_abr_policy(each.abr)  # a mistyped name is refused before any work
    cpu = SimulatedCpu.measure(every, *titles)
    sweeps = (_Sweep(each, cpu, table, workers, progress) for each, table in zip(titles, tables, strict=True))
    return [log for sweep in sweeps for log in _run_sweep(sweep, links, every)]


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _run_sweep(sweep: "_Sweep", traces: Sequence[Trace], settings: Sequence[Settings]) -> list[Log]:
    runs = [_PolicyRun(trace, each) for trace in traces for each in settings]
    ordinary = [run for run in runs if not run.is_optimal]
    played = list(zip(ordinary, chain(*sweep.play(ordinary)), strict=True))
    policy_logs = (log for _, log in played)
    optimal_logs = iter(sweep.optimise([run for run in runs if run.is_optimal], played))
    return [next(optimal_logs if run.is_optimal else policy_logs) for run in runs]


@dataclass(frozen=True)
class _PolicyRun:
    trace: Trace
    settings: Settings

    @property
    def is_optimal(self) -> bool:
        return self.settings.abr == OPTIMAL and self.settings.rung is None

    def play(
        self, title: Title, cpu: SimulatedCpu, quality: QualityTable | None, progress: Progress = silent
    ) -> list[Log]:
        settings = cpu.localised(self.settings)
        if settings.abr == OPTIMAL:  # with a fixed rung, which no policy is asked about
            settings = replace(settings, abr=Settings.abr)
        received = VirtualReceiver(title, self.trace, settings, cpu.planner(settings)).run()
        return [play_out(title, self.trace, self.settings, cpu, received, progress, quality)]


_Run = _PolicyRun | OptimalRun


@dataclass(frozen=True)
class _Sweep:
    title: Title
    cpu: SimulatedCpu
    quality: QualityTable | None
    workers: Workers
    progress: Progress

    def play(self, runs: Sequence[_Run]) -> list[list[Log]]:
        """Each run's logs, with their quality."""
        workers, folder = self.workers, self.title.folder
        if not runs or workers.stay_here(len(runs)):
            logs = _play_all(self.title, runs, self.cpu, self.quality, self.progress)
        else:
            quality = self.quality and self.quality.anchored()
            tasks = [partial(_play_share, folder, share, self.cpu, quality) for share in workers.shares(runs)]
            logs = list(chain(*workers.run(tasks, "Simulating", self.progress)))
        if self.quality and any(logs):
            self.quality.annotate(list(chain(*logs)), self.progress, jobs=workers.jobs, cluster=workers.cluster)
        return logs

    def optimise(self, runs: Sequence[_PolicyRun], played: Sequence[tuple[_PolicyRun, Log]]) -> list[Log]:
        if not self.quality or "vmaf" not in self.quality.metrics:
            found = self.play([OptimalRun(run.trace, run.settings) for run in runs])
        else:
            found = self._optimise_vmaf(runs)
        return [_best(run, logs, played) for run, logs in zip(runs, found, strict=True)]

    def _optimise_vmaf(self, runs: Sequence[_PolicyRun]) -> list[list[Log]]:
        """Each rung, played alone on an unlimited link, gives the first estimate of its segments' VMAF."""
        rungs, link = select_ladder(self.title.master.rungs, None)[0], constant(UNLIMITED_BPS)
        distinct = [run.settings for at, run in enumerate(runs) if run.settings not in (r.settings for r in runs[:at])]
        alone = self.play([_PolicyRun(link, replace(each, rung=rung.name)) for each in distinct for rung in rungs])
        scores = [vmaf_of(log) for [log] in alone]
        tables = [np.array(scores[at : at + len(rungs)]).T for at in range(0, len(scores), len(rungs))]
        searches = [OptimalRun(run.trace, run.settings, tables[distinct.index(run.settings)]) for run in runs]
        first = self.play(searches)
        second = self.play(
            [search.corrected(sorted(logs, key=_qoe)) for search, logs in zip(searches, first, strict=True)]
        )
        return [one + other for one, other in zip(first, second, strict=True)]


def _qoe(log: Log) -> float:
    score = vmaf_qoe(log)
    return (linear_qoe(log) if score is None else score) - start_cost(log, by_vmaf=score is not None)


def _best(run: _PolicyRun, plans: list[Log], played: Sequence[tuple[_PolicyRun, Log]]) -> Log:
    """If the scheduler happened to favour a policy's choices over every plan, those choices are the best known."""
    rivals = [
        log
        for other, log in played
        if other.trace is run.trace
        and replace(other.settings, abr=OPTIMAL, rung=None) == run.settings
        and log.header.rungs == plans[0].header.rungs
    ]
    best = copy.deepcopy(max([*plans, *rivals], key=_qoe))
    best.header.settings, best.header.optimised = run.settings.as_logged(), plans[0].header.optimised
    return best


def _play_share(folder: Path, runs: Sequence[_Run], cpu: SimulatedCpu, quality: QualityTable | None) -> list[list[Log]]:
    return _play_all(Title(folder), runs, cpu, quality, silent)


def _play_all(
    title: Title, runs: Sequence[_Run], cpu: SimulatedCpu, quality: QualityTable | None, progress: Progress
) -> list[list[Log]]:
    def report(number: int, stage: str, done: float, total: float) -> None:
        progress(stage, number + done / total, len(runs))

    return [run.play(title, cpu, quality, partial(report, number)) for number, run in enumerate(runs)]
