"""The settings of a training run. This module needs no torch."""

from dataclasses import dataclass

from uprez_content.system.validation import check_integer, check_number


@dataclass(frozen=True)
class Recipe:
    seconds: float = 600
    steps: int | None = None
    """If given, the run lasts this many steps however long they take, which makes it repeatable."""
    rate: float = 0.01
    weight_decay: float = 0.01
    perceptual: float = 0.0
    """The weight of LPIPS beside the pixel error, which is in levels."""
    perceptual_from: float = 0.0
    """The share of the run after which LPIPS joins in. It halves the speed, and does its work quickly."""
    temporal: float = 0.0
    """The weight of the error's change from one frame to the next, which the eye sees as flicker."""
    augment: bool = True
    detail: float = 0.0
    """The weight of lost detail, which buys contrast and VMAF with PSNR."""

    def __post_init__(self) -> None:
        check_integer("steps", self.steps, 1, optional=True)
        for name in ("seconds", "rate"):
            check_number(name, getattr(self, name), above=0)
        for name in ("weight_decay", "perceptual", "perceptual_from", "temporal", "detail"):
            check_number(name, getattr(self, name), 0)
