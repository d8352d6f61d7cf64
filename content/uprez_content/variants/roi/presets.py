"""The presets: three that search each frame's QP map, and two that code at a CRF."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

from uprez_content.media.frame import Frame, Size
from uprez_content.variants.roi import coder
from uprez_content.variants.roi.coded import Coded
from uprez_content.variants.roi.crf_encoder import CrfEncoder, default_crf
from uprez_content.variants.roi.detectors.base import Detector
from uprez_content.variants.roi.encoder import Codec
from uprez_content.variants.roi.live import code_live


@dataclass(frozen=True)
class CrfPreset:
    code: Callable[[Iterable[Frame], CrfEncoder, Detector], Iterator[Coded]]
    usual_crf: float
    real_time: bool
    """Such a preset needs no torch, is checked on a sample, and codes no more pixels than the detector takes in."""

    def encoder(self, codec: Codec, fps: Fraction, size: Size, crf: float | None) -> CrfEncoder:
        crf = default_crf(self.usual_crf, size) if crf is None else crf
        return CrfEncoder(codec, fps, size, crf, self.real_time)


def _code_robust(frames: Iterable[Frame], encoder: CrfEncoder, detector: Detector) -> Iterator[Coded]:
    from uprez_content.variants.roi.robust import code_robust  # it needs torch

    return code_robust(frames, encoder, detector)


CRF_PRESETS = {
    "robust": CrfPreset(_code_robust, 33, real_time=False),
    "live": CrfPreset(code_live, 30, real_time=True),
}
PRESET_NAMES = (*coder.PRESETS, *CRF_PRESETS)
