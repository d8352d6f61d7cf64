"""What a model costs: measured on this CPU, or estimated from its shape."""

import math
import statistics
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uprez_content.media.frame import Size
from uprez_content.networks.catalog import load_model
from uprez_content.networks.face_architecture import FaceArchitecture
from uprez_content.networks.sr_architecture import FSRCNN, Architecture
from uprez_content.upscale.regions import ALL, Regions, find_regions
from uprez_content.upscale.upscaler import Upscaler

PIXELS_144P = 256 * 144
# What `--sr-fps` states, in units of one float multiply-add. They are fitted to ONNX Runtime, where an int8 layer
# costs a fixed amount for each position and a little for each multiply-add. They stay, so that old simulations repeat.
INT8_LAYER, INT8_MAC = 452.0, 0.081
OVERHEAD_PER_OUTPUT_PIXEL = 22.0
KERNEL_MAC_S, KERNEL_OUTPUT_PIXEL_S = 5.7e-12, 0.5e-9
"""The kernel's AVX2 path on one core of a Zen 3, fitted to `benchmarks/kernels.py`."""
SHAPE_TOLERANCE = 1.3
"""How much dearer a model may be, beside the next larger one, than their shapes predict."""


class Cost(NamedTuple):
    """Seconds for each input pixel."""

    network_s: float
    overhead_s: float
    """Bicubic and the sum, which skipped tiles need too."""

    def frame_s(self, size: Size) -> float:
        return (self.network_s + self.overhead_s) * size[0] * size[1]


def _units(architecture: Architecture | FaceArchitecture) -> tuple[float, float]:
    network = architecture.macs_per_pixel
    if isinstance(architecture, Architecture) and architecture.kind == "compact":
        network = INT8_MAC * network + INT8_LAYER * len(architecture.layers) / architecture.fold**2
    return network, OVERHEAD_PER_OUTPUT_PIXEL * architecture.scale**2


def stated_cost(architecture: Architecture | FaceArchitecture, sr_fps: float) -> Cost:
    """On a CPU where FSRCNN does `sr_fps` frames a second at 144p."""
    unit_s = 1 / (sr_fps * PIXELS_144P * sum(_units(FSRCNN)))
    network, overhead = _units(architecture)
    return Cost(network * unit_s, overhead * unit_s)


def kernel_cost(architecture: Architecture) -> Cost:
    """Of a compact network, on an ordinary core. The last layer and the bicubic each take so long for a pixel."""
    output_s = KERNEL_OUTPUT_PIXEL_S * architecture.scale**2
    return Cost(KERNEL_MAC_S * architecture.macs_per_pixel + output_s, output_s)


def measure_cost(upscaler: Upscaler, size: Size, runs: int) -> Cost:
    luma = np.random.default_rng(0).integers(0, 256, size[::-1], np.uint8)
    whole = find_regions([luma], ALL)

    def seconds(regions: Regions) -> float:
        times = []
        for _ in range(runs + 1):
            started = time.perf_counter()
            next(upscaler.upscale_batch(regions))
            times.append(time.perf_counter() - started)
        return statistics.median_low(times[1:]) / luma.size  # the first run allocates

    overhead_s = seconds(replace(whole, fresh=~whole.fresh))
    return Cost(max(seconds(whole) - overhead_s, 1e-12), overhead_s)


def reconciled(timed: Mapping[str, Cost]) -> dict[str, Cost]:
    """Mend the built-in models' timings by one another. They are brief, and an interruption only ever lengthens one.

    Left alone, a small model that seemed dearer than a larger one would never be run, and so never be timed again.
    """
    shapes = {name: load_model(name).architecture for name in timed}
    units = {name: _units(shape)[0] for name, shape in shapes.items()}
    costs = {}
    for scale in {shape.scale for shape in shapes.values()}:
        names = sorted((name for name in timed if shapes[name].scale == scale), key=units.__getitem__, reverse=True)
        overhead_s, most_unit_s = min(timed[name].overhead_s for name in names), math.inf
        for name in names:
            network_s = min(timed[name].network_s + (timed[name].overhead_s - overhead_s), units[name] * most_unit_s)
            costs[name], most_unit_s = Cost(network_s, overhead_s), SHAPE_TOLERANCE * network_s / units[name]
    return costs
