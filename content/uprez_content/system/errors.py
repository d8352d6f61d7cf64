"""The one error family. The command line prints any of these in a single line."""

import importlib.util
import sys

EXTRAS_WITH_TORCH = ("train", "face", "lpips")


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
        from uprez_content.system.installation import install_command  # importlib.metadata would slow every start

        advice = f"to install it, run: {install_command(extra)}"
        if extra in EXTRAS_WITH_TORCH and sys.platform == "linux" and importlib.util.find_spec("torch") is None:
            advice = f"torch brings 4 GB of CUDA libraries (docs/guides/installing.md says how to avoid them); {advice}"
        raise MissingExtraError(f"{purpose} needs {module}, which is not installed; {advice}")
