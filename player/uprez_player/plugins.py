"""Find a policy by its name, or a user's own as `module:Class`."""

import importlib
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from uprez_content.errors import InputError

_Policy = TypeVar("_Policy")


def make_policy(name: str, built_in: Mapping[str, Callable[[], _Policy]], kind: str) -> _Policy:
    if name in built_in:
        return built_in[name]()
    module, colon, attribute = name.partition(":")
    if not colon:
        raise InputError(f"there is no {kind} named {name!r}; choose {', '.join(built_in)} or module:Class")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        policy: _Policy = getattr(importlib.import_module(module), attribute)()
    except Exception as error:  # it is the user's code, and may raise anything
        raise InputError(f"cannot load the {kind} {name}: {type(error).__name__}: {error}") from error
    if not callable(getattr(policy, "choose", None)):
        raise InputError(f"the {kind} {name} has no choose(state, now_s) method")
    return policy


def consult(policy: Any, state: object, now_s: float) -> Any:
    """Call a policy, and blame a failure on it by name."""
    try:
        return policy.choose(state, now_s)
    except Exception as error:
        if type(policy).__module__.startswith("uprez_player."):
            raise
        raise InputError(f"{type(policy).__name__}.choose failed: {type(error).__name__}: {error}") from error
