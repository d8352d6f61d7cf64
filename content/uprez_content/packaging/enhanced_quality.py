"""A rung's VMAF-NEG as the player will show it: enhanced by a model that one core can run, at the source's size."""

import statistics
import threading
from fractions import Fraction
from functools import cache

from uprez_content.media.frame import Size
from uprez_content.media.scale import resize_plane
from uprez_content.packaging.samples import Sample
from uprez_content.quality.vmaf import MIN_SIDE, SpotVmaf
from uprez_content.sr.catalog import FAMILY, load_model, scale_for
from uprez_content.sr.cost import stated_cost
from uprez_content.sr.upscaler import Upscaler

REFERENCE_SR_FPS = 30
"""The viewer's core, as `--sr-fps` states one. Timing this machine would make the title depend on who packaged it."""
MAX_LOAD = 0.9
"""Of that core, for whole frames. Regions leave the player the rest of its margin."""


def affordable_model(size: Size, fps: Fraction) -> str | None:
    """None for a rung that is shown as it is."""
    shapes = {name: load_model(name).architecture for name in FAMILY}
    fitting = [
        name
        for name, shape in shapes.items()
        if shape.scale == scale_for(size) and stated_cost(shape, REFERENCE_SR_FPS).frame_s(size) * fps <= MAX_LOAD
    ]
    return max(fitting, key=FAMILY.__getitem__, default=None)


@cache
def _upscaler(model: str) -> Upscaler:
    return Upscaler(load_model(model))


class EnhancedQuality:
    """Samples may come from several threads."""

    def __init__(self, size: Size, fps: Fraction) -> None:
        self.model = affordable_model(size, fps)
        self._vmaf = SpotVmaf(with_plain=False)
        self._lock = threading.Lock()

    def add(self, sample: Sample) -> None:
        shown = _upscaler(self.model).upscale(sample.decoded) if self.model else sample.decoded
        height, width = (max(side, MIN_SIDE) for side in sample.source.shape)
        planes = (sample.before, sample.source, sample.after, shown)
        with self._lock:
            self._vmaf.push(*(resize_plane(plane, (width, height)) for plane in planes))

    def finish(self) -> float:
        return statistics.fmean(scores.vmaf_neg for scores in self._vmaf.finish())
