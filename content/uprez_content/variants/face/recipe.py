"""How a generator is trained. This module needs no torch."""

from dataclasses import dataclass

from uprez_content.system.validation import check_integer, check_number

SHORT_SIDE_RANGE = (32, 1080)


@dataclass(frozen=True)
class FaceRecipe:
    pixel: float = 1.0
    adversarial: float = 0.002
    landmark: float = 0.002
    perceptual: float = 0.022
    """The weights of the four losses. Pixel values run from 0 to 1, and landmark distances are in pixels."""
    gray_share: float = 0.15
    """Of the training input. One model then serves both colour and gray streams."""
    short_side: int = 720
    batch: int = 4
    rate: float = 0.005
    steps: int | None = None
    """If given, training lasts this many steps, however long they take."""
    paper: bool = False
    """Ando's generator (batch normalisation, a sigmoid, no bicubic skip), Adam at a constant rate, and a pixel
    loss on the shrunken picture."""

    def __post_init__(self) -> None:
        for loss in ("pixel", "adversarial", "landmark", "perceptual"):
            check_number(f"the {loss} loss's weight", getattr(self, loss), 0)
        check_number("gray_share", self.gray_share, 0, 1)
        check_integer("size", self.short_side, *SHORT_SIDE_RANGE)
        check_integer("batch", self.batch, 1)
        check_number("rate", self.rate, above=0)
        check_integer("steps", self.steps, 1, optional=True)


PAPER_ALPHA = 0.9
PRESETS = {
    "default": FaceRecipe(),
    # Ando gives alpha only for its two-loss form, so the landmark loss gets the adversarial one's weight.
    "paper": FaceRecipe(
        pixel=PAPER_ALPHA,
        adversarial=1 - PAPER_ALPHA,
        landmark=1 - PAPER_ALPHA,
        perceptual=0,
        gray_share=0,
        short_side=160,
        batch=16,
        rate=0.0002,
        paper=True,
    ),
}
