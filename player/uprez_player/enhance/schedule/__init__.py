"""Schedulers, one a file. Each is pure: state and time in, a job out."""

from collections.abc import Callable, Mapping

from uprez_content.system.errors import InputError
from uprez_player.enhance.schedule.auto import Auto
from uprez_player.enhance.schedule.base import Scheduler
from uprez_player.enhance.schedule.corners import Corners
from uprez_player.enhance.schedule.off import Off
from uprez_player.enhance.schedule.random_order import RandomOrder
from uprez_player.enhance.schedule.sequential import Sequential

ORACLE = "oracle"
"""The simulator puts its own scheduler under this name."""

Schedulers = Mapping[str, Callable[..., Scheduler]]


def _no_oracle(**parameters: object) -> Scheduler:
    raise InputError("it knows each batch's true gain, so only uprez simulate --reference can run it")


POLICIES: Schedulers = {
    "auto": Auto,
    "corners": Corners,
    "sequential": Sequential,
    "random": RandomOrder,
    ORACLE: _no_oracle,
    "off": Off,
}
