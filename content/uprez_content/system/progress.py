"""How long work tells its caller where it is."""

from collections.abc import Callable

Progress = Callable[[str, float, float], None]
"""Called with the stage's name, the amount done and the total."""
Tick = Callable[[float], None]
"""A task calls it now and then with the share that it has done. It raises if the task should stop."""


def silent(stage: str, done: float, total: float) -> None:
    """The default `Progress`, which reports to nobody."""
