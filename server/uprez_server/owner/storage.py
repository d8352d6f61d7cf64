"""Where the owner's unfinished work lies, and how much of it may come."""

import contextlib
import shutil
import time
from collections.abc import Container
from pathlib import Path

from uprez_content.library.names import PRIVATE_FOLDER
from uprez_content.library.records import private_folder
from uprez_content.system.errors import InputError

FOLDER = f"{PRIVATE_FOLDER}/.owner"
SPARE_BYTES = 200_000_000
"""Of the disk, which nothing that is sent may take."""
ABANDONED_S = 14 * 86_400


class NoRoom(InputError):
    pass


def owner_folder(library: Path, name: str = "") -> Path:
    """It is hidden, so nothing in it is ever served."""
    if not (folder := library / FOLDER / name).is_dir():
        private_folder(library)
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def free_bytes(library: Path) -> int:
    return max(0, shutil.disk_usage(library).free - SPARE_BYTES)


def check_room(library: Path, size_bytes: int) -> None:
    if size_bytes > (free := free_bytes(library)):
        raise NoRoom(
            f"the server's disk is too full: {size_bytes / 1e6:.1f} MB are needed, and {free / 1e6:.1f} are free"
        )


def sweep(parent: Path, kept: Container[str] = ()) -> None:
    """Deletes each folder in which nothing has changed for two weeks."""
    for folder in (each for each in parent.glob("*") if each.name not in kept):
        with contextlib.suppress(OSError):
            if all(time.time() - each.stat().st_mtime > ABANDONED_S for each in (folder, *folder.rglob("*"))):
                shutil.rmtree(folder)
