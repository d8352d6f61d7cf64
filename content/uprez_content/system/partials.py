"""Hidden folders for work in progress, and the removal of those that a killed process left."""

import contextlib
import os
import platform
import secrets
import shutil
import sys
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from uprez_content.system.errors import naming_full_disk

PARTIAL_PREFIX = ".uprez-partial-"
ABANDONED_AFTER_S = 24 * 3600


@contextlib.contextmanager
def partial_folder(parent: Path, destination: Path | None = None) -> Iterator[Path]:
    """Yield a new, empty folder in `parent`. Whatever has its name when the block ends is removed.

    If the disk fills, the error names `destination`, or else `parent`.
    """
    sweep_abandoned(parent)
    while True:
        partial = parent / f"{_own_prefix()}{secrets.token_hex(6)}"
        try:
            with naming_full_disk(destination or parent, hidden=partial):
                partial.mkdir()
                with locked(partial, wait=True):
                    if partial.is_dir():  # or else another process swept it away before it was locked
                        yield partial
                        return
        finally:
            shutil.rmtree(partial, ignore_errors=True)


def _own_prefix() -> str:
    """It names the machine, since a lock on a network's disk may not reach the others."""
    return f"{PARTIAL_PREFIX}{zlib.crc32(platform.node().encode()):08x}-"


class Lock(NamedTuple):
    """Neither is true where the system has no locks."""

    is_held: bool = False
    is_taken: bool = False
    """By someone else."""


@contextlib.contextmanager
def locked(folder: Path, wait: bool) -> Iterator[Lock]:
    """The system releases it however the process ends."""
    with contextlib.ExitStack() as stack:
        lock = Lock()
        if sys.platform != "win32":
            import fcntl

            try:
                stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                lock = Lock(is_held=True)
            except OSError as error:
                lock = Lock(is_taken=isinstance(error, BlockingIOError))
        yield lock


def sweep_abandoned(folder: Path) -> None:
    """Remove what killed processes left: this machine's at once, and any that has not changed for a day."""
    for partial in folder.glob(f"{PARTIAL_PREFIX}*"):
        with contextlib.suppress(OSError):
            if not partial.is_dir():  # earlier releases wrote partial files with no folder around them
                if _idle_s(partial) > ABANDONED_AFTER_S:
                    partial.unlink()
                continue
            with locked(partial, wait=False) as lock:
                if (lock.is_held and partial.name.startswith(_own_prefix())) or _idle_s(partial) > ABANDONED_AFTER_S:
                    shutil.rmtree(partial)


def _idle_s(partial: Path) -> float:
    return time.time() - max(entry.lstat().st_mtime for entry in (partial, *partial.glob("*")))
