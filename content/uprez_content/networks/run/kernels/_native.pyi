from typing import Any, NewType

from numpy.typing import NDArray

_Network = NewType("_Network", object)
_Array = NDArray[Any]
_Rect = tuple[int, int, int, int]

def paths() -> tuple[str, ...]: ...
def create(
    path: str, scale: int, fold: int, layers: tuple[tuple[_Array, _Array, _Array], ...], has_edge_order: bool = True, /
) -> _Network: ...
def scratch_bytes(network: _Network, /) -> int: ...
def run(
    network: _Network,
    scratch: _Array,
    luma: _Array,
    rect: _Rect,
    residual: _Array | None,
    picture: _Array | None,
    weight: int,
    /,
) -> None: ...
def compose(
    network: _Network,
    scratch: _Array,
    luma: _Array,
    rect: _Rect,
    residual: _Array,
    picture: _Array,
    weight: int,
    weights: _Array | None,
    /,
) -> None: ...
