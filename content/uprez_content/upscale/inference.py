"""One interface over every kind of model, for the player and for whatever rebuilds its frames."""

import threading
import timeit
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from uprez_content.media.frame import Frame, Plane, Size
from uprez_content.media.scale import with_luma
from uprez_content.networks.catalog import TEXT_MODELS
from uprez_content.networks.face_architecture import FaceArchitecture
from uprez_content.networks.run.engine import FULL_WEIGHT
from uprez_content.networks.run.kernels import ONNX_RUNTIME
from uprez_content.networks.run.user_model import UserModel
from uprez_content.upscale.chroma import with_guided_chroma
from uprez_content.upscale.cost import Cost, measure_cost
from uprez_content.upscale.face_restorer import FaceRestorer
from uprez_content.upscale.incremental import IncrementalUpscaler
from uprez_content.upscale.models import AnyModel
from uprez_content.upscale.regions import ALL, CHANGED, Regions, find_regions
from uprez_content.upscale.upscaler import Upscaler
from uprez_content.upscale.user_upscaler import UserUpscaler

NetworkOutput = Plane | Frame
"""Luma alone, whose chroma is interpolated only when it is shown; or a whole picture."""


def finished(frame: Frame, output: NetworkOutput) -> Frame:
    return output if isinstance(output, Frame) else with_luma(frame, output)


def works_on_whole_frames(model: AnyModel) -> bool:
    """Only our own upscalers can work by regions."""
    return isinstance(model, UserModel) or isinstance(model.architecture, FaceArchitecture)


def is_for_text(model: AnyModel) -> bool:
    return not works_on_whole_frames(model) and (model.architecture.scale == 1 or model.name in TEXT_MODELS.values())


class Inference:
    """Safe to share between threads."""

    def __init__(self, model: AnyModel, threads: int = 1) -> None:
        self.model, self.scale = model, model.architecture.scale
        self._engine: Upscaler | FaceRestorer | UserUpscaler
        if isinstance(model, UserModel):
            self._engine = UserUpscaler(model, threads)
        else:
            self._engine = (FaceRestorer if works_on_whole_frames(model) else Upscaler)(model, threads)
        self._per_thread = threading.local()

    @property
    def kernel(self) -> str:
        return self._engine.engine.name if isinstance(self._engine, Upscaler) else ONNX_RUNTIME

    def upscale(self, frame: Frame, *, guided_chroma: bool = False, strength: int = FULL_WEIGHT) -> Frame:
        """One whole frame. `guided_chroma` sharpens coloured edges, but takes too long for a frame with a deadline."""
        output = next(self.run([frame], find_regions([frame.y], CHANGED if is_for_text(self.model) else ALL), strength))
        if guided_chroma and self.scale > 1 and not isinstance(output, Frame):
            return with_guided_chroma(frame, output)
        return finished(frame, output)

    def run(self, frames: Sequence[Frame], regions: Regions, strength: int = FULL_WEIGHT) -> Iterator[NetworkOutput]:
        if isinstance(self._engine, Upscaler) and regions.is_incremental:
            return (self._incremental(self._engine).upscale(luma, strength) for luma in regions.lumas)
        if isinstance(self._engine, Upscaler):
            return self._engine.upscale_batch(regions, strength)
        return map(self._engine.restore if isinstance(self._engine, FaceRestorer) else self._engine.upscale, frames)

    def run_one_of(self, frames: Sequence[Frame], regions: Regions, index: int, strength: int = FULL_WEIGHT) -> Frame:
        """The picture that `run` gives at `index`, for the cost of one frame."""
        if isinstance(self._engine, Upscaler) and not regions.is_incremental:
            return with_luma(frames[index], self._engine.upscale_one_of(regions, index, strength))
        return finished(
            frames[index], next(self.run([frames[index]], find_regions([frames[index].y], CHANGED), strength))
        )

    def _incremental(self, upscaler: Upscaler) -> IncrementalUpscaler:
        kept: IncrementalUpscaler = self._per_thread.__dict__.setdefault("kept", IncrementalUpscaler(upscaler))
        return kept

    def suits(self, frame: Frame) -> bool:
        """False where a face generator does not know the picture, and leaves it to a generic model."""
        return not isinstance(self._engine, FaceRestorer) or self._engine.trust(frame) > 0

    def cost(self, size: Size, runs: int) -> Cost:
        """Measured on a picture of this size; a face generator has a size of its own."""
        if isinstance(self._engine, Upscaler):
            return measure_cost(self._engine, size, runs)
        run: Callable[[Frame], NetworkOutput]
        run = self._engine.generate if isinstance(self._engine, FaceRestorer) else self._engine.upscale
        size = self.model.architecture.size if isinstance(self.model.architecture, FaceArchitecture) else size
        frame = Frame.from_luma(np.zeros(size[::-1], np.uint8))
        return Cost(min(timeit.repeat(partial(run, frame), number=1, repeat=runs + 1)) / frame.y.size, 0)
