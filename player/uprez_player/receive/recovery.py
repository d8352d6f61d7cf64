"""What to do when a segment does not come: fail over, wait, skip it, or give up.

After each failure the request turns to its next alternative: a backup, the reloaded playlists, another rung. When a
round of these is used up, the state says what follows:

    RETRYING     Pause and go round again. Once the segment is overdue, ask for later ones: if they answer,
                 LAST_ROUND; if not, OUTAGE.
    OUTAGE       The same, after a warning, until the patience runs out.
    LAST_ROUND   The fault is this segment's own. If every alternative fails once more, skip it.

So a segment is skipped only while the server has later ones to give. A definite failure, such as a 404 or a damaged
file, needs no last round.
"""

import contextlib
from collections.abc import Awaitable, Callable
from enum import Enum, auto
from typing import Generic, Protocol, TypeVar

from uprez_content.system.errors import LimitError, StreamError
from uprez_player.log.records import Notify
from uprez_player.receive.buffer import SegmentBuffer
from uprez_player.receive.clock import Clock
from uprez_player.receive.errors import Cause, UnavailableError, cause_of, retry_after_s
from uprez_player.receive.limits import MAX_SKIPS_IN_A_ROW

OUTAGE_PATIENCE_S = 120.0
"""How long a server may be away. The buffer plays on meanwhile."""
SEGMENT_PATIENCE_S = 5.0
"""How long one segment may fail, once the buffer is dry."""
RESTART_PATIENCE_S = 30.0
"""How long a live stream's files may be gone, as when its encoder restarts."""
LATE_FILE_S = 2.0
"""A file that is listed may reach a server a little later."""
DRY_S = 1.0
PAUSE_S = 0.5

_Result = TypeVar("_Result", covariant=True)


class State(Enum):
    RETRYING = auto()
    OUTAGE = auto()
    LAST_ROUND = auto()


class Alternatives(Enum):
    BACKUPS = auto()
    LOWER_RUNGS = auto()
    ALL_RUNGS = auto()


class Request(Protocol[_Result]):
    @property
    def live(self) -> bool: ...

    @property
    def progressed_s(self) -> float:
        """When a download that failed last got much further."""

    async def attempt(self) -> _Result: ...

    def fail_over(self, among: Alternatives) -> str | None:
        """Turn to an alternative that has not failed in this round, and name it. None if there is none."""

    def begin_round(self) -> None: ...

    async def stream_goes_on(self) -> bool: ...


class Recovery(Generic[_Result]):
    """Sees one request through. `reload` reads the playlists again, and says whether they have changed."""

    def __init__(
        self,
        request: Request[_Result],
        buffer: SegmentBuffer,
        reload: Callable[[], Awaitable[bool]],
        clock: Clock,
        notify: Notify,
    ) -> None:
        self._request, self._buffer, self._reload, self._clock, self._notify = request, buffer, reload, clock, notify
        self._state = State.RETRYING
        self._first_failure_s: float | None = None
        self._reloads_left = 1
        """A master that is signed anew for each request has always changed."""

    async def run(self) -> _Result:
        """Raises `UnavailableError` if the segment should be skipped."""
        while True:
            try:
                return await self._request.attempt()
            except LimitError:
                raise
            except StreamError as error:
                if self._first_failure_s is None:
                    self._first_failure_s = self._clock.now_s()
                failing_since_s = max(self._first_failure_s, self._request.progressed_s)
                if not await self._fail_over(error):
                    self._state = await self._next_state(error, self._clock.now_s() - failing_since_s)
                    self._request.begin_round()

    async def _fail_over(self, error: StreamError) -> bool:
        cause = cause_of(error)
        if self._turn_to(Alternatives.BACKUPS, error) or (cause is Cause.MISSING and await self._playlists_changed()):
            return True
        match self._state, cause:
            case State.RETRYING, Cause.THROTTLED:
                return False  # the server has asked for a wait, not for other requests
            case State.RETRYING, Cause.NETWORK:
                return self._turn_to(Alternatives.LOWER_RUNGS, error)  # a higher one would tax the link more
            case _:
                return self._turn_to(Alternatives.ALL_RUNGS, error)

    def _turn_to(self, among: Alternatives, error: StreamError) -> bool:
        if alternative := self._request.fail_over(among):
            self._notify("failover", f"trying {alternative}: {error}")
        return alternative is not None

    async def _playlists_changed(self) -> bool:
        with contextlib.suppress(StreamError):
            if await self._reload() and self._reloads_left:
                self._reloads_left -= 1
                return True
        return False

    async def _next_state(self, error: StreamError, failing_s: float) -> State:
        if self._state is State.LAST_ROUND:
            raise UnavailableError(str(error)) from error
        if cause_of(error) in (Cause.MISSING, None):
            return await self._after_definite_failure(error, failing_s)
        return await self._after_transient_failure(error, failing_s)

    async def _after_definite_failure(self, error: StreamError, failing_s: float) -> State:
        may_be_late = cause_of(error) is Cause.MISSING and failing_s < LATE_FILE_S and self._buffer.level_s > DRY_S
        if not may_be_late and await self._request.stream_goes_on():
            raise UnavailableError(str(error)) from error
        nothing_received = self._buffer.end_s == self._buffer.start_s
        patience_s = RESTART_PATIENCE_S if self._request.live else SEGMENT_PATIENCE_S
        if nothing_received or self._is_overdue(failing_s, patience_s):
            raise error
        await self._clock.sleep(PAUSE_S)
        return self._state

    async def _after_transient_failure(self, error: StreamError, failing_s: float) -> State:
        if cause_of(error) is Cause.THROTTLED:
            self._notify("retry", str(error))
        await self._clock.sleep(min(max(PAUSE_S, retry_after_s(error)), SEGMENT_PATIENCE_S))
        if not self._is_overdue(failing_s, SEGMENT_PATIENCE_S):
            return self._state
        if await self._request.stream_goes_on():
            return State.LAST_ROUND  # and no skip yet, since an outage may have just ended
        if failing_s > OUTAGE_PATIENCE_S:
            raise error
        if self._state is not State.OUTAGE:
            self._notify("warning", f"{error}; trying again for up to {OUTAGE_PATIENCE_S:.0f} s")
        return State.OUTAGE

    def _is_overdue(self, failing_s: float, patience_s: float) -> bool:
        return failing_s > patience_s and (self._buffer.level_s < DRY_S or failing_s > OUTAGE_PATIENCE_S)


class Skips:
    """Skipped segments are reported once it is known that the stream is not broken throughout."""

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        self._run: list[tuple[int, StreamError]] = []
        self._any_good = False

    def add(self, index: int, error: StreamError) -> None:
        self._run.append((index, error))
        if len(self._run) > MAX_SKIPS_IN_A_ROW:
            raise StreamError(f"{self._run[0][1]} (the next {MAX_SKIPS_IN_A_ROW} segments failed too)") from error

    def good(self) -> None:
        self._any_good = True
        self.finish()

    def finish(self) -> None:
        if self._run and not self._any_good:
            raise self._run[0][1]
        for index, error in self._run:
            self._notify("skip", f"skipped segment {index}: {error}")
        self._run.clear()
