"""How long work tells its caller where it is."""

from collections import deque
from collections.abc import Callable

LEAST_PACE_S = 3

Progress = Callable[[str, float, float], None]
"""Called with the stage's name, the amount done and the total."""
Tick = Callable[[float], None]
"""A task calls it now and then with the share that it has done. It raises if the task should stop."""


def silent(stage: str, done: float, total: float) -> None:
    """The default `Progress`, which reports to nobody."""


class TimeLeft:
    """By the pace of the later part of a stage, which leaves out the leap that resumed work starts with."""

    def __init__(self) -> None:
        self._stage = ""
        self._started_s = 0.0
        self._marks: deque[tuple[float, float]] = deque()

    def left_s(self, stage: str, share: float, now_s: float) -> float | None:
        if stage != self._stage:
            self._stage, self._started_s = stage, now_s
            self._marks.clear()
        if not self._marks or now_s - self._marks[-1][0] >= 1:
            self._marks.append((now_s, share))
        while len(self._marks) > 2 and self._marks[0][0] < self._started_s + (now_s - self._started_s) / 3:
            self._marks.popleft()
        then_s, then_share = self._marks[0]
        if now_s - then_s < LEAST_PACE_S or share <= then_share:
            return None
        return max(0, 1 - share) * (now_s - then_s) / (share - then_share)


class Bar:
    """One share for many steps of work whose whole is only an estimate. It never goes back."""

    LEAST_LEFT = 0.02
    """Of the work so far. So much is always thought to be left."""

    def __init__(self, stage: str, progress: Progress, work: float) -> None:
        self._stage = stage
        self._progress = progress
        self._left = work
        self._done = 0.0
        self._share = 0.0

    def expect(self, work: float) -> None:
        """A better estimate of what is left."""
        self._left = work

    def advance(self, work: float) -> None:
        self._done += work
        left = max(self._left - work, self.LEAST_LEFT * self._done)
        self._share += (1 - self._share) * work / (work + left) if work else 0
        self._left = left
        self._progress(self._stage, self._share, 1)

    def finish(self) -> None:
        self._progress(self._stage, 1, 1)
