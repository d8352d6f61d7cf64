"""The compact networks in C, and the choice of the path that runs them. docs/design/kernel.md describes it."""

import logging
import os
from functools import cache

from uprez_content.system.errors import InputError

VARIABLE = "UPREZ_KERNEL"
ONNX_RUNTIME = "onnxruntime"

logger = logging.getLogger(__name__)


@cache
def native_paths() -> tuple[str, ...]:
    """Those that this CPU can run, the slowest first. There are none if uprez was installed without a compiler."""
    try:
        from uprez_content.networks.run.kernels import _native
    except ImportError:
        return ()
    return _native.paths()


def chosen_path() -> str:
    paths = native_paths()
    if forced := os.environ.get(VARIABLE):
        if forced not in (*paths, ONNX_RUNTIME):
            raise InputError(f"{VARIABLE} is {forced!r}, but here it can be only {', '.join((*paths, ONNX_RUNTIME))}")
        return forced
    if not paths:
        _say_that_it_is_missing()
    return paths[-1] if len(paths) > 1 else ONNX_RUNTIME


@cache
def _say_that_it_is_missing() -> None:
    logger.warning("uprez was installed without a C compiler, so its networks run on ONNX Runtime, which is slower")
