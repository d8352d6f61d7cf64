"""How an ROI variant is to be made."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from uprez_content.system.errors import InputError
from uprez_content.system.validation import as_path, check_choice, check_number
from uprez_content.variants.roi.check import CHECKS
from uprez_content.variants.roi.coder import FLATTENINGS
from uprez_content.variants.roi.crf_encoder import CRF_RANGE
from uprez_content.variants.roi.detectors.coco import class_numbers
from uprez_content.variants.roi.detectors.defaults import DEFAULT_DETECTOR, DEFAULT_THRESHOLD
from uprez_content.variants.roi.encoder import CODECS
from uprez_content.variants.roi.presets import CRF_PRESETS, PRESET_NAMES


@dataclass(frozen=True)
class RoiSettings:
    detector: str = DEFAULT_DETECTOR
    threshold: float = DEFAULT_THRESHOLD
    classes: Sequence[str] = ()
    preset: str = "fast"
    codec: str = "h265"
    flatten: str | None = None
    """By default, as the preset has it."""
    residual: Path | bool = False
    """True keeps it in the variant's folder."""
    lossless: bool = False
    force: bool = False
    crf: float | None = None
    """For `robust` and `live`. By default it suits the picture's size."""
    check: str | None = None
    """By default `all`, but `sample` for `live`."""
    full_size: bool = False
    """`live` keeps the source's size, as the other presets do. A residual implies it."""

    @property
    def real_time(self) -> bool:
        return self.preset in CRF_PRESETS and CRF_PRESETS[self.preset].real_time

    def __post_init__(self) -> None:
        object.__setattr__(self, "detector", str(as_path("detector", self.detector)))
        check_number("threshold", self.threshold, above=0, below=1)
        if not isinstance(self.classes, list | tuple) or not all(isinstance(name, str) for name in self.classes):
            raise InputError(f"classes must be a list of names, such as ['person', 'car'], not {self.classes!r}")
        class_numbers(self.classes)
        check_choice("preset", self.preset, PRESET_NAMES)
        check_choice("codec", self.codec, CODECS)
        check_choice("flatten", self.flatten, FLATTENINGS, optional=True)
        check_choice("check", self.check, CHECKS, optional=True)
        if self.crf is not None:
            check_number("crf", self.crf, *CRF_RANGE)
            if self.preset not in CRF_PRESETS:
                raise InputError(f"--crf is for --preset {' or '.join(CRF_PRESETS)}; {self.preset} finds its own QPs")
        if self.flatten not in (None, "off") and self.preset in CRF_PRESETS:
            raise InputError(f"--preset {self.preset} flattens nothing, so leave out --flatten")
        if self.residual and self.residual is not True:
            object.__setattr__(self, "residual", as_path("residual", self.residual))
        if self.lossless and not self.residual:
            raise InputError("--lossless is a kind of --residual, so give that too")
