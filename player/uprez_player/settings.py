"""Every default of a session, in one place."""

from dataclasses import dataclass

from uprez_content.errors import InputError
from uprez_content.media.frame import Size

PAPER_SR_FPS = 16.6
"""The paper's CPU: it enhanced about 10,000, 6,200 and 2,500 of 14,400 frames at 144p, 180p and 270p."""


@dataclass(frozen=True)
class Settings:
    """What a live session and a simulated one have in common."""

    abr: str = "aware"
    """A built-in policy's name, or `module:Class`."""
    rung: int | None = None
    """Stay on the rung with this short side, in place of `abr`."""
    buffer_s: float = 30.0
    """Downloads pause when this much is buffered. Long segments raise it, to two segments and a half."""
    schedule: str = "auto"
    model: str = "auto"
    """A built-in model's name, or a model file. `auto` lets the scheduler choose."""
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
    """A small window gets x2 in place of x4. By default it fits the top rung at x4."""

    def __post_init__(self) -> None:
        for name in ("rung", "buffer_s", "batch_frames", "threads", "cpu", "memory_mb", "sr_fps"):
            value = getattr(self, name)
            if value is not None and not 0 < value < float("inf"):
                raise InputError(f"{name} must be above zero, not {value}")

    def capacity_s(self, segment_s: float) -> float:
        return max(self.buffer_s, 2.5 * segment_s)


PAPER = Settings(schedule="corners", model="fsrcnn", batch_frames=10, sr_fps=PAPER_SR_FPS, title_extras=False)
