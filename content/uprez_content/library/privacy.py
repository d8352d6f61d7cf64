"""A title is private by where it lies: in the library's hidden folder."""

import contextlib
import logging
import os
from pathlib import Path

from uprez_content.library.titles import PRIVATE_FOLDER, title_folder
from uprez_content.system.errors import InputError

logger = logging.getLogger(__name__)


def is_private(library: Path, folder: Path) -> bool:
    return folder.is_relative_to(library / PRIVATE_FOLDER)


def private_folder(library: Path) -> Path:
    """Git passes it by, since a library may be pushed to a host that serves hidden folders."""
    folder = library / PRIVATE_FOLDER
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / ".gitignore").exists():
        (folder / ".gitignore").write_text("*\n")
    return folder


def placed_title(library: Path, name: str, private: bool, collection: str = "") -> Path:
    """Where to write a title. A private title stays so, and a public one that is to be private is moved now."""
    folder = title_folder(library, name, collection)
    if is_private(library, folder) and not private:
        logger.info("%s is private, and stays so; `uprez share --public` changes that", name)
    return set_private(library, folder, True) if private else folder


def set_private(library: Path, folder: Path, private: bool) -> Path:
    """Moves the title, if there is one, and returns its place."""
    if is_private(library, folder) == private:
        return folder
    hidden = private_folder(library)
    old_root, new_root = (library, hidden) if private else (hidden, library)
    target = new_root / folder.relative_to(old_root)
    if not os.path.lexists(folder):
        return target
    if os.path.lexists(target):
        raise InputError(f"cannot move {folder}, since {target} exists")
    target.parent.mkdir(parents=True, exist_ok=True)
    if folder.is_symlink():  # a relative link would lead elsewhere from its new place
        if folder.resolve().is_relative_to(library.resolve()):
            raise InputError(f"{folder} is only a link to {folder.resolve()}; name that title instead")
        target.symlink_to(folder.resolve(), target_is_directory=True)
        folder.unlink()
    else:
        folder.rename(target)
    with contextlib.suppress(OSError):  # a collection goes with its last title
        for parent in folder.relative_to(old_root).parents[:-1]:
            (old_root / parent).rmdir()
    return target
