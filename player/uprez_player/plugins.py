"""Find a policy by its name, or a user's own as `module:Class` or `file.py:Class`.

Any of them may end in parameters for its constructor, as in `bola(gamma_p=3)`.
"""

import ast
import importlib
import re
import sys
import traceback
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Protocol, TypeVar, cast

from uprez_content.system.errors import InputError

_Policy = TypeVar("_Policy")
_SPEC = re.compile(r"(?:(?P<source>(?:.+?\.py|[^(]+?)):)?(?P<name>\w+)\s*(?P<call>\(.*)?", re.DOTALL | re.IGNORECASE)


class Policy(Protocol):
    def choose(self, state: Any, now_s: float, /) -> Any: ...


def policy_name(policy: str | Policy) -> str:
    """For logs and tables. Two objects of one class are told apart by a `name`."""
    if isinstance(policy, str):
        return policy
    name = getattr(policy, "name", None)
    return name if isinstance(name, str) and name else getattr(policy, "__name__", type(policy).__name__)


class PolicySpec(NamedTuple):
    source: str
    """A module or a file; empty for a built-in policy."""
    name: str
    call: str
    """The parameters with their brackets, as written."""

    @classmethod
    def parse(cls, text: str) -> "PolicySpec":
        match = _SPEC.fullmatch(text.strip())
        return cls(match["source"] or "", match["name"], match["call"] or "") if match else cls("", text, "")

    @property
    def is_file(self) -> bool:
        return self.source.lower().endswith(".py")

    def parameters(self) -> dict[str, Any]:
        """A bare word is text. Nothing is evaluated."""
        try:
            call = ast.parse(f"policy{self.call or '()'}", mode="eval").body
            if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and not call.args:
                return {
                    str(each.arg): each.value.id if isinstance(each.value, ast.Name) else ast.literal_eval(each.value)
                    for each in call.keywords
                }
        except (SyntaxError, ValueError, TypeError, RecursionError):
            pass
        raise InputError(f"cannot read the parameters of {self.name}{self.call}; write {self.name}(name=value, ...)")


def anchored(text: str | Policy, folder: Path) -> str | Policy:
    """The same policy, for a process that works in another folder."""
    if not isinstance(text, str):
        return text
    spec = PolicySpec.parse(text)
    return f"{folder / Path(spec.source).expanduser()}:{spec.name}{spec.call}" if spec.is_file else text


def make_policy(text: str | Policy, built_in: Mapping[str, Callable[..., _Policy]], kind: str) -> _Policy:
    if not isinstance(text, str):
        return cast(_Policy, text() if isinstance(text, type) else text)
    spec = PolicySpec.parse(text)
    if not spec.source and spec.name not in built_in:
        choices = f"{', '.join(built_in)}, module:Class or file.py:Class"
        raise InputError(f"there is no {kind} named {spec.name!r}; choose {choices}")
    if spec.is_file and not Path(spec.source).expanduser().is_file():
        raise InputError(f"cannot load the {kind} {text}: there is no file {spec.source}")
    parameters = spec.parameters()
    try:
        constructor = getattr(_load(spec), spec.name, None) if spec.source else built_in[spec.name]
        if constructor is None:
            raise InputError(f"{spec.source} has no class {spec.name}")
        policy: _Policy = constructor(**parameters)
    except Exception as error:  # it is the user's code, and may raise anything
        raise InputError(f"cannot load the {kind} {text}: {_describe(error)}") from error
    if not callable(getattr(policy, "choose", None)):
        raise InputError(f"the {kind} {text} has no choose(state, now_s) method")
    return policy


def consult(policy: Any, state: object, now_s: float) -> Any:
    return call_policy(policy, "choose", state, now_s)


def call_policy(policy: Any, method: str, *arguments: object) -> Any:
    """If the policy is a user's and it fails, the error names its file and line."""
    try:
        return getattr(policy, method)(*arguments)
    except Exception as error:
        if type(policy).__module__.startswith(("uprez_player.", "uprez.")):
            raise
        raise InputError(f"{type(policy).__name__}.{method} failed: {_describe(error)}") from error


def _load(spec: PolicySpec) -> ModuleType:
    if not spec.is_file:
        _allow_imports_from(Path.cwd())
        return importlib.import_module(spec.source)
    path = Path(spec.source).expanduser().absolute()
    # The name changes with the content, so that an edited file is run again, and it can hide no other module.
    name = f"uprez_policy_{zlib.crc32(bytes(path) + path.read_bytes()):08x}"
    if name not in sys.modules:
        _allow_imports_from(path.parent)
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _allow_imports_from(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _describe(error: Exception) -> str:
    """With the last line that ran in the policy's own file, which says more than a line deep inside a library."""
    if isinstance(error, SyntaxError) and error.lineno:
        return f"{type(error).__name__}: {error.msg} ({error.filename}, line {error.lineno})"
    if isinstance(error, InputError):
        return str(error)
    ours = (str(Path(__file__).parent), str(importlib.__file__), "<")
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(ours)]
    text = f"{type(error).__name__}: {error}"
    if not frames:
        return text
    last = next(frame for frame in reversed(frames) if frame.filename == frames[0].filename)
    return f"{text} ({last.filename}, line {last.lineno}: {last.line})"
