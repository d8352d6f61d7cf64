"""A user's own network, as an ONNX file. It is a graph, so it is only ever opened from a local path."""

import hashlib
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from uprez_content.media.frame import Size
from uprez_content.system.errors import InputError
from uprez_content.system.onnx_graph import Session, open_session

SUFFIX = ".onnx"
EXPECTED = (
    "uprez expects one input and one output: a picture of luma or RGB from 0 to 1, in float32 or float16, "
    "shaped 1x1xHxW or 1x3xHxW (or with the channels last), and the same picture a whole number of times larger"
)
DTYPES = {"tensor(float)": "float32", "tensor(float16)": "float16"}
MAX_SCALE = 16
FATAL_ONLY = 4
ALIGNMENTS = (1, 2, 4, 8, 16, 32, 64)
"""Networks that fold pixels or work in windows need sides that are a multiple of one of these."""
LEAST_PROBE_SIDE = 24
PROBE_LEVEL, PROBE_TOLERANCE = 0.5, 0.25

# onnx.proto: a tensor that is stored in another file has a `location` entry.
_EXTERNAL_FILE = re.compile(rb"\n\x08location\x12([\x01-\x7f])")

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class UserArchitecture:
    """What probing the graph has found."""

    channels: int
    channels_last: bool
    dtype: str
    fixed_size: tuple[int | None, int | None]
    """The width and height that the input must have, where it must."""
    scale: int = 1
    alignment: int = 1
    macs_per_pixel: float = 0.0
    """Estimated as one for each weight, which holds for a network that works at the input's size."""
    kind: str = "onnx"
    trim: int = 0
    """What a network without padding takes off each side of its output."""

    def run(self, session: Session, pixels: NDArray[Any]) -> NDArray[Any]:
        """Both are height x width x channels."""
        tensor = np.ascontiguousarray(pixels if self.channels_last else pixels.transpose(2, 0, 1), self.dtype)
        options = onnxruntime.RunOptions()
        options.log_severity_level = FATAL_ONLY  # a failure is raised, and need not be printed as well
        output: NDArray[Any] = session.run(None, {session.get_inputs()[0].name: tensor[None]}, options)[0][0]
        return output if self.channels_last else output.transpose(1, 2, 0)


@dataclass(frozen=True, eq=False)
class UserModel:
    name: str
    path: Path
    architecture: UserArchitecture
    digest: str
    """The SHA-256 of the file, followed by those that hold its weights."""
    size_bytes: int
    self_contained: bool

    @classmethod
    def load(cls, path: Path, name: str) -> "UserModel":
        try:
            session = open_session(path, threads=1)
        except Exception as error:  # ONNX Runtime's errors share no base class
            raise InputError(f"{path} is not an ONNX model that ONNX Runtime can open: {_cause(error)}") from error
        data = path.read_bytes()
        parts = [data, *(file.read_bytes() for file in _external_files(data, path.parent))]
        size_bytes = sum(map(len, parts))
        try:
            architecture = _probe(session, size_bytes, path)
        except InputError as error:
            raise InputError(f"{path} {error}; {EXPECTED}") from error
        return cls(name, path, architecture, hashlib.sha256(b"".join(parts)).hexdigest(), size_bytes, len(parts) == 1)

    def to_bytes(self) -> bytes:
        return self.path.read_bytes()


def _external_files(data: bytes, folder: Path) -> list[Path]:
    names = {data[match.end() : match.end() + match[1][0]] for match in _EXTERNAL_FILE.finditer(data)}
    return [file for name in sorted(names) if (file := folder / name.decode(errors="replace")).is_file()]


def _cause(error: Exception) -> str:
    return str(error).rpartition(" : ")[2].strip()[:200]


def _declared(session: Session) -> UserArchitecture:
    inputs, outputs = session.get_inputs(), session.get_outputs()
    if len(inputs) != 1 or len(outputs) != 1:
        raise InputError(f"has {len(inputs)} inputs and {len(outputs)} outputs")
    for end in (*inputs, *outputs):
        if end.type not in DTYPES:
            raise InputError(f"has {end.name!r} of the type {end.type}")
    shape = [side if isinstance(side, int) and side > 0 else None for side in inputs[0].shape]
    if len(shape) != 4 or shape[0] not in (None, 1) or not {shape[1], shape[3]} & {1, 3}:
        raise InputError(f"takes the shape {'x'.join(str(side or '?') for side in shape)}")
    channels_last = shape[1] not in (1, 3)
    height, width, channels = shape[1:] if channels_last else (shape[2], shape[3], shape[1])
    assert channels is not None
    return UserArchitecture(channels, channels_last, DTYPES[inputs[0].type], (width, height))


def _probe_sizes(declared: UserArchitecture) -> Iterator[tuple[int, Size]]:
    """Each alignment, with a size that is an odd multiple of it."""
    width, height = declared.fixed_size
    for alignment in ALIGNMENTS:
        side = alignment * (LEAST_PROBE_SIDE // alignment | 1)
        yield alignment, (width or side + 2 * alignment, height or side)
        if width and height:
            return


def _probe(session: Session, size_bytes: int, path: Path) -> UserArchitecture:
    """A graph need not state its output's size, so it is run on a small grey picture."""
    declared, faults = _declared(session), []
    for alignment, (width, height) in _probe_sizes(declared):
        try:
            output = declared.run(session, np.full((height, width, declared.channels), PROBE_LEVEL))
        except Exception as error:
            faults.append(f"does not turn a {width}x{height} picture into a picture ({_cause(error)})")
            continue
        is_flat = output.ndim != 3 or width == height
        scale = -(-len(output) // height) if is_flat else (output.shape[1] - len(output)) // (width - height)
        trim = max(0, scale * height - len(output)) // 2
        expected = scale * height - 2 * trim, scale * width - 2 * trim, declared.channels
        if output.shape != expected or not 1 <= scale <= MAX_SCALE:
            shape = "x".join(map(str, output.shape))
            faults.append(f"turns {height}x{width}x{declared.channels} (height, width, channels) into {shape}")
            continue
        if not np.isfinite(output).all():
            raise InputError("gives values that are not finite")
        if abs((level := float(output.mean(dtype=np.float32))) - PROBE_LEVEL) > PROBE_TOLERANCE:
            logger.warning("%s turns grey (0.5) into %.3g; uprez feeds it values from 0 to 1", path, level)
        weights = size_bytes / np.dtype(declared.dtype).itemsize
        return replace(declared, scale=scale, alignment=alignment, macs_per_pixel=weights, trim=trim)
    raise InputError(faults[0])
