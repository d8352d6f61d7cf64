"""The compact networks in C, and the choice of the path that runs them. docs/design/kernel.md describes it."""

import importlib
import logging
import os
from functools import cache
from pathlib import Path

from uprez_content.system.errors import InputError

VARIABLE = "UPREZ_KERNEL"
ONNX_RUNTIME = "onnxruntime"
BUILD_FAILURES = Path(__file__).with_name("build-failures.txt")
"""Written by hatch_build.py, a line for each part that it left out."""

logger = logging.getLogger(__name__)


@cache
def _loaded() -> tuple[tuple[str, ...], str]:
    """The paths, or why there are none."""
    try:
        return importlib.import_module(f"{__name__}._native").paths(), ""
    except ModuleNotFoundError:
        return (), "the kernel has not been built"
    except ImportError as error:
        return (), f"the kernel cannot be loaded: {error}"


def native_paths() -> tuple[str, ...]:
    """Those that were built and that this CPU can run, the slowest first."""
    return _loaded()[0]


def chosen_path() -> str:
    paths = native_paths()
    if forced := os.environ.get(VARIABLE):
        if forced not in (*paths, ONNX_RUNTIME):
            raise InputError(f"{VARIABLE} is {forced!r}, but here it can be only {', '.join((*paths, ONNX_RUNTIME))}")
        return forced
    if len(paths) > 1:
        return paths[-1]
    _say_why_it_is_missing()
    return ONNX_RUNTIME


@cache
def _say_why_it_is_missing() -> None:
    """Nothing, if the kernel is whole and only has no fast path for this CPU."""
    failures = BUILD_FAILURES.read_text("utf-8").splitlines() if BUILD_FAILURES.is_file() else []
    if cause := "; ".join(failures) or _loaded()[1]:
        logger.warning("the networks run on ONNX Runtime, which is slower, because %s", cause)
