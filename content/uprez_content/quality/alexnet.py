"""The weights of LPIPS v0.1 on AlexNet (Zhang et al., CVPR 2018). There is no fallback to random ones."""

import importlib
import os
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uprez_content.system import store
from uprez_content.system.errors import InputError

# LPIPS takes RGB in -1..1 and standardises it with these.
SHIFT = (-0.030, -0.088, -0.188)
SCALE = (0.458, 0.448, 0.450)
# Max-pooled first?, stride, padding and kernel shape of each stage.
_STAGES = (
    (False, 4, 2, (64, 3, 11, 11)),
    (True, 1, 2, (192, 64, 5, 5)),
    (True, 1, 1, (384, 192, 3, 3)),
    (False, 1, 1, (256, 384, 3, 3)),
    (False, 1, 1, (256, 256, 3, 3)),
)


@dataclass(frozen=True, eq=False)
class Stage:
    pooled: bool
    stride: int
    padding: int
    kernel: NDArray[np.float32]
    bias: NDArray[np.float32]
    head: NDArray[np.float32]


class _ArraysOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("numpy.core.multiarray", "_reconstruct"):
            return importlib.import_module("numpy._core.multiarray")._reconstruct
        if module == "numpy" and name in ("ndarray", "dtype"):
            return getattr(np, name)
        raise pickle.UnpicklingError(f"it names {module}.{name}")


def load_stages() -> list[Stage]:
    path = Path(os.environ.get("UPREZ_LPIPS_WEIGHTS") or store.fetch(store.LPIPS_ALEXNET))
    try:
        with path.open("rb") as file:
            tree = _ArraysOnly(file).load()
        return [
            Stage(
                pooled,
                stride,
                padding,
                np.ascontiguousarray(tree["AlexNet_0"][f"Conv_{index}"]["kernel"].transpose(3, 2, 0, 1)).reshape(shape),
                tree["AlexNet_0"][f"Conv_{index}"]["bias"].reshape(shape[0]),
                tree[f"NetLinLayer_{index}"]["Conv_0"]["kernel"].reshape(1, shape[0], 1, 1),
            )
            for index, (pooled, stride, padding, shape) in enumerate(_STAGES)
        ]
    except (pickle.UnpicklingError, EOFError, KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{path} does not hold the LPIPS AlexNet weights ({error})") from error
