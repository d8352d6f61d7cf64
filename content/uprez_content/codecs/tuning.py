"""How a rung's frames are prepared, and which of the encoder's tools suit them."""

from typing import NamedTuple

import numpy as np

from uprez_content.codecs.families import CodecFamily


class ContentTuning(NamedTuple):
    sharpening: float = 0.0
    """Coding blurs, and a little unsharp mask beforehand makes up for it. This much is for the family's usual CRF."""
    screen: bool = False
    """Text and flat drawings."""
    lanczos: bool = False
    """The frames are shrunk by it, which keeps more detail than bicubic does."""
    sparse: bool = False
    """A lesson's rung of few frames, coded coarsely."""
    clip_side: int = 0
    """In such a rung, what is not a screen keeps only the detail of a picture with this short side."""

    def sharpening_at(self, crf: float, family: CodecFamily) -> float:
        """A lower CRF blurs less."""
        return float(np.interp(crf, (min(family.log_rates), family.usual_crf), (0, self.sharpening)))


UNTUNED = ContentTuning()
MEASURED, SCREEN = ContentTuning(lanczos=True), ContentTuning(screen=True, lanczos=True)
"""An unsharp mask would flatter VMAF-NEG, and cost a fifth of the bits at equal PSNR."""
SHRUNK = ContentTuning(0.18)
"""For a ladder of sizes. On the training footage it saves bits at equal VMAF-NEG, and costs some at equal PSNR."""
