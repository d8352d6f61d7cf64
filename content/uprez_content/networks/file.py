"""A model is weights for a known architecture. Its file holds numbers only, so one from a stranger is safe to open.

Format 1: `MAGIC`, the header's length (uint32, little-endian), a JSON header, then the zlib-compressed arrays that
`array_shapes` lists, in that order, little-endian.

Format 2 adds `last_kernel` to the architecture, and 3 a scale of 1. A model is written in the oldest that will do.
"""

import hashlib
import json
import struct
import zlib
from dataclasses import asdict, astuple, dataclass, field
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uprez_content.networks.face_architecture import FaceArchitecture
from uprez_content.networks.sr_architecture import Architecture
from uprez_content.system.atomic import refuse_other_kind
from uprez_content.system.errors import InputError

MAGIC = b"UPREZMDL"
FORMAT_VERSIONS = (1, 2, 3)
SUFFIX = ".uprez"
MAX_MODEL_BYTES = 8 << 20
MAX_MAGNITUDE = 1e6


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    architecture: Architecture | FaceArchitecture
    arrays: dict[str, NDArray[Any]]
    notes: dict[str, Any] = field(default_factory=dict)
    """How it was trained. Nothing reads this but people."""

    @property
    def sr_architecture(self) -> Architecture:
        """The architecture, for code that cannot take a face generator."""
        if not isinstance(self.architecture, Architecture):
            raise InputError(f"{self.name} is a face model, which works only on its own speaker's stream")
        return self.architecture

    @cached_property
    def _body(self) -> bytes:
        shapes = self.architecture.array_shapes()
        return b"".join(self.arrays[name].astype(dtype).tobytes() for name, (dtype, _) in shapes.items())

    @cached_property
    def digest(self) -> str:
        """Identifies the weights, whatever the file's name or notes."""
        shape = self.architecture.layers if isinstance(self.architecture, Architecture) else astuple(self.architecture)
        return hashlib.sha256(repr(shape).encode() + self._body).hexdigest()

    def to_bytes(self) -> bytes:
        shape = asdict(self.architecture)
        if shape.get("last_kernel") == Architecture.last_kernel:
            del shape["last_kernel"]
        version = 3 if shape.get("scale") == 1 else 2 if "last_kernel" in shape else 1
        header = json.dumps({"version": version, "architecture": shape, "notes": self.notes}).encode()
        return MAGIC + struct.pack("<I", len(header)) + header + zlib.compress(self._body, 9)

    @classmethod
    def from_bytes(cls, data: bytes, name: str) -> "Model":
        try:
            return cls(name, *_parse(data))
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        except (ValueError, TypeError, KeyError, RecursionError, struct.error, zlib.error) as error:
            raise InputError(f"{name}: the model file is truncated or damaged") from error

    @classmethod
    def load(cls, path: Path, name: str | None = None) -> "Model":
        with path.open("rb") as file:
            return cls.from_bytes(file.read(MAX_MODEL_BYTES + 1), name or path.name)


def _parse(data: bytes) -> tuple[Architecture | FaceArchitecture, dict[str, NDArray[Any]], dict[str, Any]]:
    if not data.startswith(MAGIC):
        raise InputError("not an uprez model file")
    if len(data) > MAX_MODEL_BYTES:
        raise InputError(f"the model is larger than the limit of {MAX_MODEL_BYTES >> 20} MB")
    start = len(MAGIC) + 4
    end = start + struct.unpack("<I", data[len(MAGIC) : start])[0]
    header = json.loads(data[start:end])
    if header["version"] not in FORMAT_VERSIONS:
        raise InputError(f"model format {header['version']!r} needs a newer uprez")
    architecture = (FaceArchitecture if header["architecture"]["kind"] == "face" else Architecture)(
        **header["architecture"]
    )
    shapes = architecture.array_shapes()
    expected = sum(np.dtype(dtype).itemsize * prod(shape) for dtype, shape in shapes.values())
    inflater = zlib.decompressobj()
    body = inflater.decompress(data[end:], expected + 1)
    if len(body) != expected or not inflater.eof:
        raise InputError("the weights are truncated, or of the wrong shape for their architecture")
    arrays, offset = {}, 0
    for name, (dtype, shape) in shapes.items():
        array = arrays[name] = np.frombuffer(body, dtype, prod(shape), offset).reshape(shape)
        offset += array.nbytes
        if dtype != "i1" and not (np.abs(array.astype(np.float32)) < MAX_MAGNITUDE).all():
            raise InputError("the weights are not finite")
        if "step" in name and not (array > 1e-12).all():
            raise InputError("the weights have a quantisation step that is not positive")
    return architecture, arrays, dict(header["notes"])


def check_model_output(path: Path) -> None:
    refuse_other_kind(path, "a model", MAGIC)
