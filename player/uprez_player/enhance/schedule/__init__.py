"""Schedulers, one a file. Each is pure: state and time in, a job out."""

from collections.abc import Callable

from uprez_player.enhance.schedule.auto import Auto
from uprez_player.enhance.schedule.base import Scheduler
from uprez_player.enhance.schedule.corners import Corners
from uprez_player.enhance.schedule.off import Off
from uprez_player.enhance.schedule.sequential import Sequential

POLICIES: dict[str, Callable[[], Scheduler]] = {"auto": Auto, "corners": Corners, "sequential": Sequential, "off": Off}
