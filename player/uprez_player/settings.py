"""Every default of a session, in one place."""

import os
from dataclasses import dataclass
from typing import Any

from uprez_content.media.frame import Size
from uprez_content.system.errors import InputError
from uprez_content.system.validation import check_integer, check_number, check_size
from uprez_player.plugins import Policy, policy_name

THREADS_RANGE = (1, 256)
LONG_SEGMENT_S = 10.0
PAPER_SR_FPS = 16.6
"""Oishi and Gotoh's CPU: it enhanced about 10,000, 6,200 and 2,500 of 14,400 frames at 144p, 180p and 270p."""


@dataclass(frozen=True)
class Settings:
    """What a live session and a simulated one have in common."""

    abr: str | Policy = "aware"
    """A built-in policy's name, `module:Class`, or an object. An object serves every session, and so can learn."""
    rung: int | str | None = None
    """Stay on the rung with this short side or this name, in place of `abr`."""
    buffer_s: float = 30.0
    """Downloads pause when this much is buffered. Long segments raise it, to two segments and a half."""
    schedule: str | Policy = "auto"
    model: str = "auto"
    """A built-in model's name, a model file or an ONNX file. `auto` lets the scheduler choose."""
    batch_frames: int = 10
    threads: int | None = None
    cpu: float | None = None
    """The share of one core that enhancement may use."""
    memory_mb: int = 512
    """For enhanced frames that wait to be shown."""
    sr_fps: float | None = None
    """Act as a CPU on which FSRCNN does this many 144p frames a second."""
    title_extras: bool = True
    """Fetch the title's hints and tuned weights."""
    window: Size | None = None
    """A small window gets x2 in place of x4, and no rung whose gain it hides. By default it fits the top rung at x4."""

    def __post_init__(self) -> None:
        if isinstance(self.model, os.PathLike):
            object.__setattr__(self, "model", os.fspath(self.model))
        for name in ("abr", "schedule", "model"):
            value = getattr(self, name)
            is_object = name != "model" and callable(getattr(value, "choose", None))
            if not is_object and not (isinstance(value, str) and value):
                other = "" if name == "model" else " or an object with a choose(state, now_s) method"
                raise InputError(f"{name} must be a name{other}, not {value!r}")
        if not (isinstance(self.rung, str) and self.rung):
            check_integer("rung", self.rung, 1, optional=True)
        check_number("buffer_s", self.buffer_s, above=0)
        check_integer("batch_frames", self.batch_frames, 1)
        check_integer("threads", self.threads, *THREADS_RANGE, optional=True)
        check_number("cpu", self.cpu, above=0, optional=True)
        check_number("memory_mb", self.memory_mb, above=0)
        check_number("sr_fps", self.sr_fps, above=0, optional=True)
        check_size("window", self.window, optional=True)

    def as_logged(self) -> dict[str, Any]:
        return vars(self) | {"abr": policy_name(self.abr), "schedule": policy_name(self.schedule)}

    def capacity_s(self, segment_s: float, longest_s: float = 0.0) -> float:
        """In a lesson, short segments are the dear ones, so its buffer goes by the longest."""
        return max(self.buffer_s, 2.5 * max(segment_s, longest_s if longest_s > LONG_SEGMENT_S else 0))


PAPER = Settings(schedule="corners", model="fsrcnn", batch_frames=10, sr_fps=PAPER_SR_FPS, title_extras=False)
