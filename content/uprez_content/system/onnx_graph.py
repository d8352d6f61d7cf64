"""Build an ONNX graph from weights, and run it.

uprez stores weights, never graphs, so a graph has to be made at load time. The `onnx` package is too heavy for the
base install, so the few protobuf messages needed (onnx.proto, IR version 8) are written here.
"""

import struct
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import onnxruntime
from numpy.typing import DTypeLike, NDArray

IR_VERSION, OPSET = 8, 17
DIRECT_ML = "DmlExecutionProvider"
GPU_PROVIDERS = ("CUDAExecutionProvider", "ROCMExecutionProvider", DIRECT_ML)
ELEMENT_TYPES = {"float32": 1, "uint8": 2, "int8": 3, "int32": 6, "int64": 7}

Attribute = int | float | str | Sequence[int]
Shape = Sequence[int | str]
"""Each side's length, or a name for one that is free."""
Session: TypeAlias = onnxruntime.InferenceSession


def _varint(number: int) -> bytes:
    number &= (1 << 64) - 1
    groups = bytearray()
    while number > 0x7F:
        groups.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*groups, number])


def _field(tag: int, value: int | str | bytes) -> bytes:
    if isinstance(value, int):
        return _varint(tag << 3) + _varint(value)
    data = value.encode() if isinstance(value, str) else value
    return _varint(tag << 3 | 2) + _varint(len(data)) + data


def _attribute(name: str, value: Attribute) -> bytes:
    if isinstance(value, int):
        return _field(1, name) + _field(3, value) + _field(20, 2)
    if isinstance(value, float):
        return _field(1, name) + _varint(2 << 3 | 5) + struct.pack("<f", value) + _field(20, 1)
    if isinstance(value, str):
        return _field(1, name) + _field(4, value) + _field(20, 3)
    return _field(1, name) + b"".join(_field(8, item) for item in value) + _field(20, 7)


def _value_info(name: str, dtype: DTypeLike, rank: int, shape: Shape) -> bytes:
    sides = shape or [f"{name}_{axis}" for axis in range(rank)]
    dims = b"".join(_field(1, _field(1 if isinstance(side, int) else 2, side)) for side in sides)
    return _field(1, name) + _field(2, _field(1, _field(1, ELEMENT_TYPES[np.dtype(dtype).name]) + _field(2, dims)))


MAGIC = _field(1, IR_VERSION) + _field(2, "uprez")
"""How a serialized graph starts: the version and the producer's name."""


class Graph:
    """Values are named by strings; an array passed as an input becomes a constant."""

    def __init__(self) -> None:
        self._fields: list[bytes] = [_field(2, "uprez")]

    def input(self, name: str, dtype: DTypeLike, rank: int = 4, *, shape: Shape = ()) -> str:
        self._fields.append(_field(11, _value_info(name, dtype, rank, shape)))
        return name

    def output(self, name: str, dtype: DTypeLike, rank: int = 4, *, shape: Shape = ()) -> None:
        self._fields.append(_field(12, _value_info(name, dtype, rank, shape)))

    def node(
        self, operator: str, *inputs: str | NDArray[Any] | np.generic, output: str = "", **attributes: Attribute
    ) -> str:
        names = [value if isinstance(value, str) else self._constant(np.asarray(value)) for value in inputs]
        result = output or f"v{len(self._fields)}"
        body = b"".join(_field(1, name) for name in names) + _field(2, result) + _field(4, operator)
        self._fields.append(_field(1, body + b"".join(_field(5, _attribute(*item)) for item in attributes.items())))
        return result

    def _constant(self, array: NDArray[Any]) -> str:
        name = f"c{len(self._fields)}"
        head = b"".join(_field(1, side) for side in array.shape) + _field(2, ELEMENT_TYPES[array.dtype.name])
        self._fields.append(_field(5, head + _field(8, name) + _field(9, array.tobytes())))
        return name

    def serialize(self) -> bytes:
        return MAGIC + _field(7, b"".join(self._fields)) + _field(8, _field(2, OPSET))


class SerialSession(Session):  # type: ignore[misc]
    """For DirectML, which forbids two threads to run one session at once."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._running = threading.Lock()

    def run(self, *arguments: Any, **options: Any) -> Any:
        with self._running:
            return super().run(*arguments, **options)


def open_session(model: bytes | Path, threads: int, allow_gpu: bool = True) -> Session:
    onnxruntime.disable_telemetry_events()  # a program may have loaded it before uprez could set the variable
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = 3
    # Idle threads must sleep: the CPU belongs to playback, and the battery to the user.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.enable_mem_pattern = False  # it caches a plan for each input shape, and regions come in many
    available = onnxruntime.get_available_providers() if allow_gpu else []
    providers = [name for name in GPU_PROVIDERS if name in available]
    kind = SerialSession if DIRECT_ML in providers else Session
    return kind(
        model if isinstance(model, bytes) else str(model), options, providers=[*providers, "CPUExecutionProvider"]
    )
