"""`--abr optimal`: the best QoE that knowing the trace in advance allows.

The search needs each segment's quality on each rung. That is exact for bitrate, and for VMAF with enhancement off.
With it on, a segment's treatment also depends a little on its neighbours. So plans are played in full and scored,
and the search is run again with what they showed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from uprez.lab.plan_search import Floats, Problem, Start, VectorLink, best_plan
from uprez.lab.simulated_cpu import SimulatedCpu
from uprez.lab.table import QualityTable
from uprez.lab.title import Title
from uprez.lab.virtual_receiver import Plan, ReceiverResult, VirtualReceiver
from uprez.lab.virtual_session import play_out
from uprez_content.system.progress import Progress, silent
from uprez_player.log.file import Log
from uprez_player.log.qoe import TOP_VMAF, qoe, weights_of
from uprez_player.receive.abr.ladder import select_ladder
from uprez_player.receive.hls.playlist import Rung
from uprez_player.settings import Settings
from uprez_server.link.trace import Trace

CLOSE_VMAF = 1.0
"""A fixed rung that is expected to come this close to the best plan is played too."""


@dataclass(frozen=True)
class OptimalRun:
    trace: Trace
    settings: Settings
    vmaf: Floats | None = None
    """[segment][rung]. Without it, the plan maximises `qoe_linear`."""
    played: frozenset[tuple[str | None, ...]] = frozenset()
    """The rung names of the plans that need not be played again."""

    def play(
        self, title: Title, cpu: SimulatedCpu, quality: QualityTable | None, progress: Progress = silent
    ) -> list[Log]:
        """A log for each new plan that may be the best."""
        rungs = select_ladder(title.master.rungs, None)[0]
        problem = self._problem(title)
        openings = [Plan((rung,), fixed) for fixed in (True, False) for rung in range(len(rungs))]
        firsts = [self._follow(title, cpu, opening).segments[0] for opening in openings]
        starts = [
            Start(rungs.index(first.rung), first.arrived_s, first.arrived_s + first.buffer_s, first.played_s)
            for first in firsts
        ]
        number, later = best_plan(problem, VectorLink(self.trace), starts)
        plans = [openings[number]._replace(rungs=(*openings[number].rungs, *later))]
        if self.vmaf is not None:
            plans += [Plan((rung,) * len(self.vmaf), True) for rung in range(len(rungs))]
        results = [self._follow(title, cpu, plan) for plan in dict.fromkeys(plans)]
        least = _expected_qoe(problem, results[0]) - CLOSE_VMAF
        logs = [
            play_out(title, self.trace, self.settings, cpu, result, progress, quality)
            for result in results
            if _expected_qoe(problem, result) >= least
            and tuple(segment.rung.name for segment in result.segments) not in self.played
        ]
        for log in logs:
            log.header.optimised = "qoe_linear" if self.vmaf is None else "qoe_vmaf"
        return logs

    def corrected(self, logs: Sequence[Log]) -> "OptimalRun":
        """The same search, with the VMAF that these plans showed. A later log overrides an earlier one."""
        assert self.vmaf is not None
        vmaf = self.vmaf.copy()
        for log in logs:
            names = [rung["name"] for rung in log.header.rungs]
            vmaf[np.arange(len(vmaf)), [names.index(segment.rung_name) for segment in log.segments]] = vmaf_of(log)
        played = {tuple(segment.rung_name for segment in log.segments) for log in logs}
        return replace(self, vmaf=vmaf, played=self.played | played)

    def _follow(self, title: Title, cpu: SimulatedCpu, plan: Plan) -> ReceiverResult:
        unused_policy = replace(self.settings, abr=Settings.abr)
        return VirtualReceiver(title, self.trace, unused_policy, cpu.planner(self.settings)).follow(plan)

    def _problem(self, title: Title) -> Problem:
        rungs = select_ladder(title.master.rungs, None)[0]
        sizes = np.array([_sizes_bytes(title, rung) for rung in rungs], float).T
        durations_s = [segment.duration_s for segment in title.playlist(rungs[0])]
        capacities_s = [self.settings.capacity_s(duration_s, title.longest_s) for duration_s in durations_s]
        if self.vmaf is not None:
            return Problem(sizes, self.vmaf, TOP_VMAF, durations_s, capacities_s)
        rates = np.array([rung.rate_bps / 1e6 for rung in rungs])
        return Problem(sizes, np.tile(rates, (len(sizes), 1)), rates.max(), durations_s, capacities_s)


def _sizes_bytes(title: Title, rung: Rung) -> list[float]:
    """Each segment's, with its share of any separate audio."""
    _, audio = title.audio(rung) or ("", ())
    audio_rate = sum(title.wire_bytes(each.resource.url) for each in audio) / audio[-1].end_s if audio else 0
    return [title.wire_bytes(each.resource.url) + audio_rate * each.duration_s for each in title.playlist(rung)]


def vmaf_of(log: Log) -> list[float]:
    return [(segment.quality or {})["vmaf"] for segment in log.segments]


def _expected_qoe(problem: Problem, result: ReceiverResult) -> float:
    qualities = [problem.quality[segment.index, result.rungs.index(segment.rung)] for segment in result.segments]
    return qoe(
        qualities,
        result.segments[0].played_s + sum(segment.stall_s for segment in result.segments),
        problem.stall_weight,
        weights_of(problem.durations_s),
    )
