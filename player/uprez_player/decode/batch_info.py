"""What a scheduler knows about a batch. Times are on the playback timeline."""

from dataclasses import dataclass
from typing import NamedTuple

from uprez_content.networks.run.engine import FULL_WEIGHT


class Scales(NamedTuple):
    """By how much a player would enlarge pictures of one size."""

    general: int
    text: int | None = None
    """None if it has no text model for them."""
    is_all_text: bool = False
    """The user chose a text model."""


@dataclass(frozen=True, eq=False, slots=True)
class BatchInfo:
    segment_start_s: float
    start_s: float
    duration_s: float
    frames: int
    pixels: int
    """Of one frame, before enhancement."""
    scale: int
    corners: int
    gain_db: float
    """What the reference model should gain: from the title's hints, or predicted from the picture."""
    work: float
    """The network's time with `detail` regions, or for text with `changed`, as a share of that with `all`."""
    cut: bool
    """It opens a new scene."""
    strength: int = FULL_WEIGHT
    """The weight for a built-in model's residual, in 64ths: from the hints, or guessed from the picture."""
    feature: float | None = None
    """What the scheduler's own `batch_feature` gave, if it has one."""
    is_text: bool = False
    """It shows a screen, and is for a text model. Only a scheduler with `knows_text` is given such a batch."""

    @property
    def is_as_sent(self) -> bool:
        return self.scale == 1 and not self.is_text

    @property
    def output_bytes(self) -> int:
        return self.frames * self.pixels * self.scale**2
