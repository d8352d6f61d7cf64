"""A simulated session that waits for its caller to choose each segment's rung, as a learning agent needs."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from uprez.lab.inputs import TraceSource, as_trace
from uprez.lab.simulated_cpu import SimulatedCpu
from uprez.lab.title import Title
from uprez.lab.virtual_receiver import VirtualReceiver
from uprez.lab.virtual_session import play_out
from uprez_content.system.errors import InputError
from uprez_content.system.validation import as_path, check_integer
from uprez_player.log.file import Log
from uprez_player.receive.abr.base import AbrState
from uprez_player.settings import Settings


class Step(NamedTuple):
    state: AbrState | None
    """For the next segment; None after the last."""
    rung: int
    """That it came from: lower than the one asked for, if that download was abandoned."""
    stall_s: float
    download_s: float
    size_bytes: int


class SteppedSession:
    """It gives the same log as `simulate` does for a policy that makes the same choices."""

    def __init__(self, title: str | Path, settings: Settings | None = None) -> None:
        self._title = Title(as_path("title", title))
        self._settings = replace(settings or Settings(), abr=Settings.abr, rung=None)
        self._cpu = SimulatedCpu.measure([self._settings], self._title)
        self._state: AbrState | None = None
        self._receiver: VirtualReceiver | None = None

    def reset(self, trace: TraceSource) -> AbrState:
        """Begins a session, and gives the state for its first segment."""
        self._trace = as_trace(trace)
        self._receiver = VirtualReceiver(self._title, self._trace, self._settings, self._cpu.planner(self._settings))
        self._states = self._receiver.states()
        self._state = next(self._states)
        return self._state

    def step(self, rung: int) -> Step:
        if self._receiver is None or self._state is None:
            raise InputError("no session is under way; call reset(trace)")
        check_integer("the rung", rung, 0, len(self._state.rates_bps) - 1)
        segments = self._receiver.result.segments
        stalled_s = sum(each.stall_s for each in segments)  # one that is under way counts once it ends
        received = self._receiver.receive(int(rung), self._state)
        self._state = next(self._states, None)
        used, stall_s = (
            self._receiver.result.rungs.index(received.rung),
            sum(each.stall_s for each in segments) - stalled_s,
        )
        return Step(self._state, used, stall_s, received.download.duration_s, received.download.size_bytes)

    def log(self) -> Log:
        """Of the session that has just ended. This decodes its segments, which stepping does not."""
        if self._receiver is None or self._state is not None:
            raise InputError("the session has not ended; step until the state is None")
        log = play_out(self._title, self._trace, self._settings, self._cpu, self._receiver.result)
        log.header.settings["abr"] = "stepped"
        return log
