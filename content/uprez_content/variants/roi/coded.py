"""What every preset gives for a frame."""

from collections.abc import Callable
from dataclasses import dataclass

from uprez_content.media.frame import Frame
from uprez_content.variants.roi.detectors.base import Detection, Floats
from uprez_content.variants.roi.encoder import Trial


@dataclass(frozen=True, eq=False)
class Coded:
    source: Frame
    found: list[Detection] | None
    """All that the source holds, best first. None if the detector did not see this frame."""
    trial: Trial
    is_keyframe: bool
    importance: Callable[[], Floats]
    """For each block, why it got its QP. It is for people to look at, and may be slow to make."""
