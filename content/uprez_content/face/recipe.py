"""How a generator is trained. This module needs no torch."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FaceRecipe:
    pixel: float = 1.0
    adversarial: float = 0.002
    landmark: float = 0.002
    perceptual: float = 0.15
    """The weights of the four losses. Pixel values run from 0 to 1, and landmark distances are in pixels."""
    gray_share: float = 0.15
    """Of the training input. One model then serves both colour and gray streams."""
    short_side: int = 720
    batch: int = 4
    rate: float = 0.01
    steps: int | None = None
    """If given, training lasts this many steps, however long they take."""
    paper: bool = False
    """The paper's generator (batch normalisation, a sigmoid, no bicubic skip), Adam at a constant rate, and a pixel
    loss on the shrunken picture."""


PAPER_ALPHA = 0.9
PRESETS = {
    "default": FaceRecipe(),
    # The paper gives alpha only for its two-loss form, so the landmark loss gets the adversarial one's weight.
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
