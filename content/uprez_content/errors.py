"""The one error family. The command line prints any of these in a single line."""

import importlib.util


class UprezError(Exception):
    """A failure whose message tells the user the cause."""


class InputError(UprezError):
    """A file, name or option that cannot be used."""


class StreamError(UprezError):
    """A server that cannot be reached, or a stream that cannot be played."""


class LimitError(StreamError):
    """Something larger than a stated limit. Trying again will not help."""


class MissingExtraError(UprezError):
    """An optional dependency that is not installed."""


def require_extra(module: str, extra: str, purpose: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise MissingExtraError(
            f"{purpose} needs {module}, which is not installed; in the uprez checkout run: pip install '.[{extra}]'"
        )
