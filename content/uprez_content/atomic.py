"""Writes that either happen whole or leave the earlier file or folder as it was."""

import contextlib
import ctypes
import os
import platform
import secrets
import shutil
import sys
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

from uprez_content.errors import InputError

PARTIAL_PREFIX = ".uprez-partial-"
ABANDONED_AFTER_S = 24 * 3600
_AT_FDCWD = -100
_RENAME_EXCHANGE = 2  # the same value as macOS's RENAME_SWAP


def _own_prefix() -> str:
    """It names the machine, since a lock on a network's disk may not reach the others."""
    return f"{PARTIAL_PREFIX}{zlib.crc32(platform.node().encode()):08x}-"


def _partial_beside(path: Path) -> Path:
    return path.with_name(f"{_own_prefix()}{secrets.token_hex(6)}{path.suffix}")


def check_writable(path: Path) -> None:
    """Refuse an output path now, rather than after the work that would fill it."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")


def refuse_overwrite(output: Path, *inputs: Path) -> None:
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output} is also an input; choose another output name")


def refuse_other_kind(output: Path, kind: str, start: bytes) -> None:
    """An output may replace an earlier one of its kind, which begins with `start`, but not a file named by a slip."""
    check_writable(output)
    if output.is_file() and output.stat().st_size:
        with output.open("rb") as file:
            if file.read(len(start)) != start:
                raise InputError(f"{output} exists and is not {kind}; remove it, or choose another name")


def refuse_shared_name(*outputs: Path | None) -> None:
    given = [os.path.realpath(path) for path in outputs if path and (path.is_file() or not path.exists())]
    if len(set(given)) < len(given):
        raise InputError(f"two outputs are both {max(given, key=given.count)}; give each its own name")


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
    try:
        partial.mkdir()
        with _locked(partial):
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


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Yields whether the lock was had. The system lets go of it however the process ends."""
    with contextlib.ExitStack() as stack:
        held = False
        if sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):
                stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                held = True
        yield held


def _sweep_abandoned(folder: Path) -> None:
    """Remove partial folders that a killed process left: this machine's at once, and others' after a day."""
    for partial in folder.glob(f"{PARTIAL_PREFIX}*"):
        with contextlib.suppress(OSError):
            entries = list(partial.iterdir())
            if time.time() - max(entry.stat().st_mtime for entry in (partial, *entries)) > ABANDONED_AFTER_S:
                shutil.rmtree(partial)
            elif entries and partial.name.startswith(_own_prefix()):  # an empty one may not be locked yet
                with _locked(partial) as unowned:
                    if unowned:
                        shutil.rmtree(partial)
