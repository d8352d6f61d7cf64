"""Checks for the fields of settings. Each raises an `InputError` that names the setting and its limits."""

import math
import numbers
import os
import re
from collections.abc import Collection
from pathlib import Path

from uprez_content.system.errors import InputError


def check_number(
    name: str,
    value: object,
    least: float = -math.inf,
    most: float = math.inf,
    *,
    above: float = -math.inf,
    below: float = math.inf,
    optional: bool = False,
) -> None:
    """A finite number. It may equal `least` or `most`, but not `above` or `below`. `optional` allows None."""
    if value is None and optional:
        return
    number = _as_float(value)
    if not (least <= number <= most and above < number < below):
        raise InputError(f"{name} must be a number{_limits(least, most, above, below)}, not {_shown(value)}")


def check_integer(
    name: str, value: object, least: float = -math.inf, most: float = math.inf, *, optional: bool = False
) -> None:
    if value is None and optional:
        return
    if not (isinstance(value, numbers.Integral) and least <= _as_float(value) <= most):
        raise InputError(f"{name} must be a whole number{_limits(least, most)}, not {_shown(value)}")


def check_choice(name: str, value: object, choices: Collection[object], *, optional: bool = False) -> None:
    if not (value is None and optional) and value not in list(choices):
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {_shown(value)}")


def check_size(name: str, value: object, least: int = 1, most: int = 16384, *, optional: bool = False) -> None:
    """A (width, height) pair, with each side from `least` to `most`."""
    if value is None and optional:
        return
    sides = value if isinstance(value, tuple | list) else ()
    if len(sides) != 2 or not all(isinstance(s, numbers.Integral) and least <= int(s) <= most for s in sides):
        raise InputError(f"{name} must be (width, height), each{_limits(least, most)}, not {_shown(value)}")


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"{name} must be a path, not {_shown(value)}")
    refuse_address(value)
    return Path(value)


def refuse_address(path: str | os.PathLike[str]) -> None:
    """For a URL in place of a file, which `Path` may have robbed of a slash. Its password is not shown."""
    address = re.fullmatch(r"([A-Za-z][A-Za-z0-9+.-]+)://?(?:[^/]*@)?([^?]*).*", Path(path).as_posix(), re.DOTALL)
    if address and not os.path.lexists(f"{address[1]}:"):
        raise InputError(f"{address[1]}://{address[2]} is an address, and only a file or folder can be used here")


def _as_float(value: object) -> float:
    """NaN, which is in no range, for anything but a real number."""
    try:
        return float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    except OverflowError:
        return math.nan


def _limits(least: float, most: float, above: float = -math.inf, below: float = math.inf) -> str:
    if math.isfinite(least) and math.isfinite(most):
        return f" from {least:.10g} to {most:.10g}"
    bounds = {"of at least": least, "above": above, "at most": most, "below": below}
    text = " and ".join(f"{words} {bound:.10g}" for words, bound in bounds.items() if math.isfinite(bound))
    return f" {text}" if text else ""


def _shown(value: object) -> str:
    return (str(value) if isinstance(value, numbers.Number) else repr(value))[:80]


def check_list(name: str, values: object) -> None:
    if isinstance(values, str) or not isinstance(values, Collection):
        raise InputError(f"{name} must be a list, not {values!r}")
