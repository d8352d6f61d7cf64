"""Writes that either happen whole or leave the earlier file or folder as it was."""

import contextlib
import ctypes
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from uprez_content.errors import InputError

PARTIAL_PREFIX = ".uprez-partial-"
ABANDONED_AFTER_S = 24 * 3600
_AT_FDCWD = -100
_RENAME_EXCHANGE = 2  # the same value as macOS's RENAME_SWAP


def _partial_beside(path: Path) -> Path:
    return path.with_name(f"{PARTIAL_PREFIX}{os.getpid()}-{secrets.token_hex(4)}{path.suffix}")


def check_writable(path: Path) -> None:
    """Refuse an output path now, rather than after the work that would fill it."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")


def refuse_overwrite(output: Path, *inputs: Path) -> None:
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output} is also an input; choose another output name")


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block succeeds."""
    check_writable(path)
    if path.exists() and not path.is_file():  # a device or a pipe must not be replaced by a file
        yield path
        return
    partial = _partial_beside(path)
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes) -> None:
    with atomic_file(path) as partial:
        partial.write_bytes(data)


@contextlib.contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield an empty folder that takes the place of `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _sweep_abandoned(path.parent)
    partial = _partial_beside(path)
    partial.mkdir()
    try:
        yield partial
        if path.exists():
            _exchange(partial, path)
        else:
            partial.rename(path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _exchange(new: Path, old: Path) -> None:
    """Swap two folders, in one step where the system can."""
    if sys.platform in ("linux", "darwin"):
        libc = ctypes.CDLL(None)
        first, second = os.fsencode(new), os.fsencode(old)
        if hasattr(libc, "renameat2") and libc.renameat2(_AT_FDCWD, first, _AT_FDCWD, second, _RENAME_EXCHANGE) == 0:
            return
        if hasattr(libc, "renamex_np") and libc.renamex_np(first, second, _RENAME_EXCHANGE) == 0:
            return
    aside = old.with_name(f".{old.name}.replaced-{secrets.token_hex(4)}")
    old.rename(aside)
    try:
        new.rename(old)
    except BaseException:
        aside.rename(old)
        raise
    aside.rename(new)


def _sweep_abandoned(folder: Path) -> None:
    """Remove partial folders that a killed process left. Going by age spares work in progress."""
    for partial in folder.glob(f"{PARTIAL_PREFIX}*"):
        with contextlib.suppress(OSError, ValueError):
            newest = max(entry.stat().st_mtime for entry in (partial, *partial.iterdir()))
            if time.time() - newest > ABANDONED_AFTER_S:
                shutil.rmtree(partial)
