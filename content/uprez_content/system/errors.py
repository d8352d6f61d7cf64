"""The one error family. The command line prints any of these in a single line."""

import contextlib
import errno
import importlib.util
import os
import sys
from collections.abc import Iterator
from pathlib import Path

EXTRAS_WITH_TORCH = ("train", "face", "lpips")
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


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


@contextlib.contextmanager
def naming_full_disk(path: Path | str, hidden: Path | None = None) -> Iterator[None]:
    """A failed write does not say which file it was for, so its error gets `path`.

    So does one that names something in `hidden`, a folder that the user will not find afterwards.
    """
    try:
        yield
    except OSError as error:
        named = error.filename and Path(os.fsdecode(error.filename)).absolute()
        is_unnamed = not named or (hidden is not None and named.is_relative_to(hidden.absolute()))
        if error.errno in NO_ROOM and is_unnamed:
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise


def require_extra(module: str, extra: str, purpose: str) -> None:
    if importlib.util.find_spec(module) is None:
        from uprez_content.system.installation import install_command  # importlib.metadata would slow every start

        advice = f"to install it, run: {install_command(extra)}"
        if extra in EXTRAS_WITH_TORCH and sys.platform == "linux" and importlib.util.find_spec("torch") is None:
            advice = f"torch brings 4 GB of CUDA libraries (docs/guides/installing.md says how to avoid them); {advice}"
        raise MissingExtraError(f"{purpose} needs {module}, which is not installed; {advice}")
