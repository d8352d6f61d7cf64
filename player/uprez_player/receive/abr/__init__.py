"""Adaptive bitrate policies, one a file. Each is pure: state and time in, a rung out."""

from collections.abc import Callable

from uprez_content.system.errors import InputError
from uprez_player.plugins import Policy, PolicySpec, make_policy
from uprez_player.receive.abr.base import Abr
from uprez_player.receive.abr.bola import Bola
from uprez_player.receive.abr.buffer import BufferBased
from uprez_player.receive.abr.mpc import RobustMpc
from uprez_player.receive.abr.page import Page
from uprez_player.receive.abr.throughput import Throughput

POLICIES: dict[str, Callable[..., Abr]] = {
    "page": Page,
    "aware": Page,  # its older name
    "throughput": Throughput,
    "buffer": BufferBased,
    "bola": Bola,
    "mpc": RobustMpc,
}
OPTIMAL = "optimal"
"""Not a policy: the simulator's best plan for a trace that it knows in advance."""


def make_abr_policy(text: str | Policy) -> Abr:
    if text == OPTIMAL:
        raise InputError(f"--abr {OPTIMAL} must know the whole trace in advance, so only `uprez simulate` has it")
    if isinstance(text, str) and PolicySpec.parse(text)[:2] == ("", OPTIMAL):
        raise InputError(f"{OPTIMAL} takes no parameters")
    return make_policy(text, POLICIES, "ABR policy")
