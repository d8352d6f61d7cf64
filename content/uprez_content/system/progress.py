"""How long work tells its caller where it is."""

from collections.abc import Callable

Progress = Callable[[str, float, float], None]
"""Called with the stage's name, the amount done and the total."""
Tick = Callable[[float], None]
"""A task calls it now and then with the share that it has done. It raises if the task should stop."""


def silent(stage: str, done: float, total: float) -> None:
    """The default `Progress`, which reports to nobody."""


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
