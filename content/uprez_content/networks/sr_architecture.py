"""The upscaling networks that uprez knows. A model file names one of these, and never brings a graph of its own.

Each sees luma and predicts what bicubic misses. Convolutions are unpadded, so the input carries a margin, and any
rectangle of the output can be computed alone with exactly the same result.
"""

from dataclasses import dataclass
from typing import NamedTuple

from uprez_content.system.errors import InputError

MAX_CHANNELS = 128
MAX_DEPTH = 16


class Layer(NamedTuple):
    inputs: int
    outputs: int
    kernel: int


@dataclass(frozen=True)
class Architecture:
    kind: str
    """`fsrcnn`: Dong et al., float, PReLU. `compact`: 3x3 layers with ReLU, int8."""
    scale: int
    """4, 2, or 1 for a network that only mends what coding did."""
    channels: int
    depth: int
    """The number of 3x3 layers between the first layer and the last."""
    fold: int = 1
    """A `compact` network works on fold x fold blocks of pixels as channels."""
    shrink: int = 12
    """The channels of FSRCNN's mapping layers."""
    last_kernel: int = 3
    """The side of a `compact` network's last kernel. At 1, more of the time goes to the layers before it."""

    def __post_init__(self) -> None:
        numbers = (self.scale, self.channels, self.depth, self.fold, self.shrink, self.last_kernel)
        if not (
            all(type(number) is int for number in numbers)
            and (self.kind, self.fold) in (("fsrcnn", 1), ("compact", 1), ("compact", 2))
            and (self.kind, self.last_kernel) in (("fsrcnn", 3), ("compact", 3), ("compact", 1))
            and (self.scale in (2, 4) or (self.scale, self.fold) == (1, 2))
            and 1 <= self.channels <= MAX_CHANNELS
            and 1 <= self.shrink <= MAX_CHANNELS
            and 0 <= self.depth <= MAX_DEPTH
        ):
            raise InputError("the model is not of an architecture that uprez knows")

    @property
    def layers(self) -> list[Layer]:
        wide, narrow, outputs = self.channels, self.shrink, (self.scale * self.fold) ** 2
        if self.kind == "compact":
            inner = [Layer(wide, wide, 3)] * self.depth
            return [Layer(self.fold**2, wide, 3), *inner, Layer(wide, outputs, self.last_kernel)]
        mapping = [Layer(narrow, narrow, 3)] * self.depth
        return [Layer(1, wide, 5), Layer(wide, narrow, 1), *mapping, Layer(narrow, wide, 1), Layer(wide, outputs, 3)]

    @property
    def margin(self) -> int:
        """Input pixels needed on each side of a region."""
        return self.fold * sum(layer.kernel // 2 for layer in self.layers)

    @property
    def macs_per_pixel(self) -> float:
        return sum(layer.inputs * layer.outputs * layer.kernel**2 for layer in self.layers) / self.fold**2

    def array_shapes(self) -> dict[str, tuple[str, tuple[int, ...]]]:
        """Each array's type and shape. An int8 value times its `step` is the real one, in pixel levels."""
        shapes: dict[str, tuple[str, tuple[int, ...]]] = {}
        compact = self.kind == "compact"
        for index, (inputs, outputs, kernel) in enumerate(self.layers):
            shapes[f"kernel{index}"] = ("i1" if compact else "<f4", (outputs, inputs, kernel, kernel))
            shapes[f"bias{index}"] = ("<f4", (outputs,))
            if compact:
                shapes[f"kernel_step{index}"] = ("<f4", (outputs,))
            if index < len(self.layers) - 1:
                shapes[f"output_step{index}" if compact else f"slope{index}"] = ("<f4", (1 if compact else outputs,))
        return shapes


FSRCNN = Architecture("fsrcnn", scale=4, channels=56, depth=4)
