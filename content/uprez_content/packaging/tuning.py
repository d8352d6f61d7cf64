"""Collect frames while a title is packaged, and fine-tune the networks on them."""

import random
import threading
from collections.abc import Sequence
from pathlib import Path

from uprez_content.media.frame import Plane, Size
from uprez_content.model.file import SUFFIX
from uprez_content.packaging.samples import Sample
from uprez_content.sr.catalog import scale_for
from uprez_content.system.progress import Progress
from uprez_content.title.hints import BLOCK_FRAMES
from uprez_content.title.manifest import Attachment, TitleModel

HELD_BYTES = 900 << 20
HELD_OUT_EVERY = 8
"""One sample in this many, the same on every rung, is never trained on and judges the result."""


class TuningSet:
    """Keeps a random share of the samples, so that memory does not grow with the title's length."""

    def __init__(self, sizes: Sequence[Size], frames: int) -> None:
        pixels = sum(size[0] * size[1] * scale_for(size) ** 2 for size in sizes if scale_for(size) > 1)
        self._share = HELD_BYTES / max(1, pixels) / max(1, frames / BLOCK_FRAMES)
        self._lock = threading.Lock()
        self._samples: list[Sample] = []

    def add(self, sample: Sample) -> None:
        height, width = sample.decoded.shape
        if scale_for((width, height)) > 1 and random.Random(sample.index * 10_000 + height).random() < self._share:
            with self._lock:
                self._samples.append(Sample(sample.index, sample.source, sample.source, sample.source, sample.decoded))

    def tune(self, folder: Path, seconds: float, progress: Progress) -> tuple[TitleModel, ...]:
        from uprez_content.sr.train.tune import tune_family

        training: list[tuple[Plane, Plane]] = []
        held_out: list[tuple[Plane, Plane]] = []
        for sample in sorted(self._samples, key=lambda sample: (sample.index, sample.decoded.shape)):
            is_held_out = sample.index // BLOCK_FRAMES % HELD_OUT_EVERY == 1
            (held_out if is_held_out else training).append((sample.decoded, sample.source))
        return tuple(
            TitleModel(model.name, round(gain_db, 3), Attachment.write(folder, model.name, SUFFIX, model.to_bytes()))
            for model, gain_db in tune_family(training, held_out, seconds, progress)
        )
