"""Count what a detector finds in a decoded stream, against what it found in the source."""

from collections.abc import Sequence
from dataclasses import dataclass

from uprez_content.variants.roi.detectors.base import Detection, unmatched


@dataclass
class Tally:
    objects: int = 0
    kept: int = 0
    false_positives: int = 0

    def add(self, wanted: Sequence[Detection], in_source: Sequence[Detection], decoded: Sequence[Detection]) -> None:
        """`wanted` are those of `in_source` that the stream had to keep."""
        self.objects += len(wanted)
        self.kept += len(wanted) - len(unmatched(wanted, decoded))
        self.false_positives += len(unmatched(decoded, in_source))

    @property
    def rate(self) -> float:
        """With nothing to find, nothing was lost."""
        return self.kept / self.objects if self.objects else 1.0
