"""The face generator, once for torch and for ONNX: an encoder and a DCGAN-style decoder, with skips between them.

It takes Y, U and V at the small size, from -1 to 1, and gives 24 channels: 4x4 of luma, and 2x2 each of U and V.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from uprez_content.media.frame import Size
from uprez_content.system.errors import InputError

SCALE = 4
OUTPUTS = 24
ALIGN = 4
"""The small picture is padded to a multiple of this, since it is halved twice."""
PLACE_CHANNELS = 16
THUMBNAIL_SIDE, COMPONENTS = 16, 12
MAX_SIDE = 480

_Value = TypeVar("_Value")


class Step(NamedTuple):
    inputs: int
    outputs: int
    kernel: int = 3
    stride: int = 1
    upsamples: bool = False
    """A transposed convolution."""


STEPS = {
    "in": Step(3, 32),
    "down1": Step(32, 64, stride=2),
    "middle1": Step(64 + PLACE_CHANNELS, 64),
    "down2": Step(64, 64, stride=2),
    "middle2": Step(64, 64),
    "up2": Step(64, 64, 2, 2, upsamples=True),
    "merge1": Step(64, 64),
    "up1": Step(64, 32, 2, 2, upsamples=True),
    "merge0": Step(32, 48),
    "refine": Step(48, 48),
    "out": Step(48, OUTPUTS),
}


def generate(
    picture: _Value,
    convolve: Callable[[str, _Value], _Value],
    add: Callable[[_Value, _Value], _Value],
    with_place: Callable[[_Value], _Value],
) -> _Value:
    """`convolve` applies a step, with ReLU unless it is the last. `with_place` appends the learned map."""
    full = convolve("in", picture)
    half = convolve("middle1", with_place(convolve("down1", full)))
    quarter = convolve("middle2", convolve("down2", half))
    half = convolve("merge1", add(half, convolve("up2", quarter)))
    full = convolve("merge0", add(full, convolve("up1", half)))
    return convolve("out", convolve("refine", full))


@dataclass(frozen=True)
class FaceArchitecture:
    width: int
    height: int
    """Of the small picture. A learned map of this size remembers what stands where, such as the background."""
    residual: bool = True
    """The output is added to bicubic. The paper's generator makes the whole picture, through a sigmoid."""
    kind: str = "face"

    def __post_init__(self) -> None:
        if not all(type(side) is int and 8 <= side <= MAX_SIDE and side % 2 == 0 for side in self.size):
            raise InputError(f"a face model's picture must be from 32 to {SCALE * MAX_SIDE} pixels each way")

    @property
    def size(self) -> Size:
        return self.width, self.height

    @property
    def padded(self) -> Size:
        return self.width + -self.width % ALIGN, self.height + -self.height % ALIGN

    @property
    def scale(self) -> int:
        return SCALE

    @property
    def macs_per_pixel(self) -> float:
        """For each pixel of the small picture."""
        area = {"down1": 4, "middle1": 4, "down2": 16, "middle2": 16, "up2": 16, "merge1": 4, "up1": 4}
        return sum(s.inputs * s.outputs * s.kernel**2 / area.get(name, 1) for name, s in STEPS.items())

    def array_shapes(self) -> dict[str, tuple[str, tuple[int, ...]]]:
        shapes: dict[str, tuple[str, tuple[int, ...]]] = {}
        for name, step in STEPS.items():
            channels = (step.inputs, step.outputs) if step.upsamples else (step.outputs, step.inputs)
            shapes |= {
                f"{name}.kernel": ("<f2", (*channels, step.kernel, step.kernel)),
                f"{name}.bias": ("<f2", (step.outputs,)),
            }
        # The map is kept at a quarter of the small picture's size, so that a 720p model still fits in a megabyte.
        shapes["place"] = "<f2", (1, PLACE_CHANNELS, self.padded[1] // ALIGN, self.padded[0] // ALIGN)
        shapes["usual.basis"] = "<f2", (COMPONENTS + 1, THUMBNAIL_SIDE**2)
        shapes["usual.limits"] = "<f4", (COMPONENTS + 2,)
        return shapes
