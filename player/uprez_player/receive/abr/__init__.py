"""Adaptive bitrate policies, one a file. Each is pure: state and time in, a rung out."""

from collections.abc import Callable

from uprez_player.receive.abr.aware import EnhancementAware
from uprez_player.receive.abr.base import Abr
from uprez_player.receive.abr.bola import Bola
from uprez_player.receive.abr.buffer import BufferBased
from uprez_player.receive.abr.mpc import RobustMpc
from uprez_player.receive.abr.throughput import Throughput

POLICIES: dict[str, Callable[[], Abr]] = {
    "aware": EnhancementAware,
    "throughput": Throughput,
    "buffer": BufferBased,
    "bola": Bola,
    "mpc": RobustMpc,
}
