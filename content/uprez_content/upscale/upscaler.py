"""Run a model on luma planes."""

import contextlib
from collections.abc import Iterator

from uprez_content.media.frame import Plane
from uprez_content.networks.file import Model
from uprez_content.networks.run.engine import FULL_WEIGHT, Engine
from uprez_content.networks.run.kernels import ONNX_RUNTIME, chosen_path
from uprez_content.networks.run.onnx_engine import OnnxEngine
from uprez_content.system.cores import usable_cores
from uprez_content.upscale.regions import Regions, rectangles


def default_threads() -> int:
    """Half the cores, so that decoding and playback keep theirs."""
    return max(1, min(4, usable_cores() // 2))


def open_engine(model: Model, threads: int, path: str | None = None) -> Engine:
    path = (path or chosen_path()) if model.sr_architecture.kind == "compact" else ONNX_RUNTIME
    if path != ONNX_RUNTIME:
        from uprez_content.networks.run.kernels.engine import KernelEngine

        with contextlib.suppress(ValueError):  # its weights could overflow
            return KernelEngine(model, path, threads)
    return OnnxEngine(model, threads)


class Upscaler:
    """Safe to share between threads. A `strength` is the weight of the network's residual."""

    def __init__(self, model: Model, threads: int = 1, path: str | None = None) -> None:
        self.model = model
        self.scale = model.sr_architecture.scale
        self.engine = open_engine(model, threads, path)

    def upscale(self, luma: Plane, strength: int = FULL_WEIGHT) -> Plane:
        return self.engine.whole(luma, strength)

    def upscale_batch(self, regions: Regions, strength: int = FULL_WEIGHT) -> Iterator[Plane]:
        """Frames are yielded as they are made, so that the caller can give up between two."""
        if regions.fresh.all():
            yield from (self.engine.whole(luma, strength) for luma in regions.lumas)
            return
        weights, residual = regions.weights(self.scale, strength), self.engine.blank(regions.lumas[0])
        for luma, fresh in zip(regions.lumas, regions.fresh, strict=True):
            self.engine.fill(residual, luma, rectangles(fresh, regions.size))
            yield self.engine.compose(luma, residual, weights)

    def upscale_one_of(self, regions: Regions, index: int, strength: int = FULL_WEIGHT) -> Plane:
        """The picture that `upscale_batch` gives at `index`, for the cost of one frame."""
        lumas, missing = regions.lumas, regions.kept.copy()
        residual = self.engine.blank(lumas[0])
        for earlier in range(index, -1, -1):
            self.engine.fill(residual, lumas[earlier], rectangles(regions.fresh[earlier] & missing, regions.size))
            missing &= ~regions.fresh[earlier]
        return self.engine.compose(lumas[index], residual, regions.weights(self.scale, strength))
