"""Writes that either happen whole or leave the earlier file or folder as it was."""

import contextlib
import ctypes
import errno
import itertools
import logging
import os
import secrets
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from uprez_content.system.errors import InputError, naming_full_disk
from uprez_content.system.partials import partial_folder

MAX_NAME_BYTES = 255
_AT_FDCWD = -100
_RENAME_EXCHANGE = 2  # the same value as macOS's RENAME_SWAP

logger = logging.getLogger(__name__)

IsOurs = Callable[[Path], bool]
"""Tells whether uprez wrote a file, and so may replace it."""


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
    """An output may replace an earlier one of its kind, which begins with `start`, but no other file."""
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
def atomic_file(path: Path, *, is_ours: IsOurs | None = None, force: bool = False) -> Iterator[Path]:
    """Yield a temporary path with the same name, which becomes `path` if the block succeeds.

    With `is_ours`, and without `force`, someone else's file at `path` is set aside rather than replaced.
    """
    check_writable(path)
    if path.exists() and not path.is_file():  # a device or a pipe must not be replaced by a file
        with naming_full_disk(path):
            yield path
        return
    with partial_folder(path.parent, path) as folder:
        yield (partial := folder / path.name)
        _sync(partial)
        if is_ours is not None and not force:
            set_aside(path, is_ours)
        partial.replace(path)
        _sync(path.parent)


def write_bytes(path: Path, data: bytes, *, is_ours: IsOurs | None = None, force: bool = False) -> None:
    with atomic_file(path, is_ours=is_ours, force=force) as partial:
        partial.write_bytes(data)


def set_aside(path: Path, is_ours: IsOurs) -> None:
    """Give a file that is neither empty nor ours a numbered name, and say so."""
    if not path.is_file() or not path.stat().st_size:
        return
    with contextlib.suppress(OSError):  # a file that cannot be read is not known to be ours
        if is_ours(path):
            return
    aside = path.rename(numbered_name(path))
    logger.warning("%s was not written by uprez, so it is kept as %s (--force replaces such a file)", path, aside)


def numbered_name(path: Path, *other_folders: Path) -> Path:
    """The first of name.1.ext, name.2.ext and so on that is free, in the other folders too."""
    names = (_with_number(path, number) for number in itertools.count(1))
    folders = (path.parent, *other_folders)
    return path.with_name(next(name for name in names if not any(os.path.lexists(f / name) for f in folders)))


def _with_number(path: Path, number: int) -> str:
    stem, ending = path.stem, f".{number}{path.suffix}"
    while stem and len(os.fsencode(stem + ending)) > MAX_NAME_BYTES:
        stem = stem[:-1]
    return stem + ending


def put_in_place(folder: Path, path: Path) -> None:
    """`folder`, which has been synced, takes the place of `path`, and then holds whatever was there."""
    path = path.resolve() if path.is_symlink() else path  # the link stays, and leads to the new folder
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists():
        _exchange(folder, path)
    else:
        folder.rename(path)
    _sync(path.parent)


def rename(path: Path, target: Path) -> None:
    """So that a power cut does not undo it."""
    path.rename(target)
    _sync(path.parent)
    _sync(target.parent)


def sync_folder(folder: Path, files: bool = True) -> None:
    for entry in (*folder.rglob("*"), folder):
        if files or entry.is_dir():
            _sync(entry)


def _sync(path: Path) -> None:
    """Put a file, or a folder's entries, on the disk. Without this, a power cut can publish an empty file."""
    if path.is_symlink() or not (path.is_file() or path.is_dir()):
        return
    try:
        handle = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    except PermissionError:  # a folder on Windows, or one that we may write to but not list
        return
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot sync
            raise
    finally:
        os.close(handle)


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
