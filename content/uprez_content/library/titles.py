"""Titles as folders of a library: naming, listing and replacing them safely."""

import contextlib
import logging
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from uprez_content.system.atomic import atomic_folder, numbered_name, sync_folder
from uprez_content.system.errors import InputError
from uprez_content.system.partials import sweep_abandoned
from uprez_content.title.inventory import is_title, own_files
from uprez_content.title.manifest import (
    MASTER_NAME,
    VARIANTS,
)

MAX_NAME_BYTES = 200
SITE_PAGE, SITE_ASSETS = "index.html", "_uprez"
"""What `uprez site` adds to a library."""
PRIVATE_FOLDER = ".private"
"""No release of uprez serves or lists a name that starts with a dot, and nor does its nginx configuration."""

logger = logging.getLogger(__name__)

OtherFiles = Callable[[Path], Iterable[Path]]
"""From a variant's folder, the files that its own records name besides its manifest and playlists."""


def title_folder(library: Path, name: str, collection: str = "") -> Path:
    """Where the title is, or where a new public one would be. `collection` is a path such as `Trips/2024`."""
    for part in (*(collection.split("/") if collection else ()), name):
        _check_name(part)
    if library.exists() and not library.is_dir():
        raise InputError(f"the library {library} is not a folder")
    private = library / PRIVATE_FOLDER / collection / name
    return private if os.path.lexists(private) else library / collection / name


def _check_name(name: str) -> None:
    unusable = not name.strip() or name.startswith(".") or any(c in "/\\" or ord(c) < 32 for c in name)
    if unusable or any("\ud800" <= c <= "\udfff" for c in name) or len(name.encode()) > MAX_NAME_BYTES:
        raise InputError(
            f"{name!r} cannot name a title: use up to {MAX_NAME_BYTES} bytes of UTF-8 with no slash, "
            "control character or leading dot (--name)"
        )
    if name.lower() in (SITE_PAGE, SITE_ASSETS):
        raise InputError(f"{name!r} cannot name a title, since the library's pages use that name (--name)")


def streams_of(folder: Path) -> list[str]:
    """The master playlists that a title has, relative to its folder."""
    entries = [MASTER_NAME, *(f"{variant}/{MASTER_NAME}" for variant in VARIANTS)]
    return [entry for entry in entries if (folder / entry).is_file()]


def check_replaceable(folder: Path, force: bool) -> None:
    if not folder.exists():
        return
    if is_title(folder):
        if not force:
            raise InputError(f"{folder} already exists; --force replaces it")
    elif not folder.is_dir() or not (_has_variant(folder) or _is_unused(folder)):
        raise InputError(f"{folder} exists and is not an uprez title; choose another --name")


def _has_variant(folder: Path) -> bool:
    return any(is_title(folder / variant) for variant in VARIANTS)


def _is_unused(folder: Path) -> bool:
    return all(entry.name in VARIANTS or entry.name.startswith(".") for entry in folder.iterdir())


@contextlib.contextmanager
def new_title(folder: Path, force: bool, other_files: OtherFiles = lambda _: ()) -> Iterator[Path]:
    """Yield a folder to fill. It then replaces the title. Every file that the old title does not name is kept."""
    check_replaceable(folder, force)
    renamed: list[tuple[Path, Path]] = []
    with atomic_folder(folder) as partial:
        yield partial
        if folder.exists():
            sync_folder(partial)  # now, so that the old folder has no time to change between the copy and the swap
            check_replaceable(folder, force)  # another run may have finished meanwhile
            sweep_abandoned(folder)
            renamed += _carry_over(folder, partial, own_files(folder) | set(other_files(folder)))
    for old, new in renamed:
        logger.warning("%s is not the old title's, and the new one needs its name, so it is kept as %s", old, new)


@contextlib.contextmanager
def new_variant(
    library: Path, name: str, variant: str, force: bool, other_files: OtherFiles = lambda _: ()
) -> Iterator[Path]:
    """As `new_title`, for one variant of a title that need not have a ladder."""
    title = title_folder(library, name)
    check_replaceable(title, force=True)
    try:
        with new_title(title / variant, force, other_files) as partial:
            yield partial
    except BaseException:
        with contextlib.suppress(OSError):
            title.rmdir()  # only if it is empty, as when we have just made it
        raise


def _carry_over(old: Path, new: Path, dropped: set[Path]) -> list[tuple[Path, Path]]:
    """Give `new` all of `old` but the dropped files. Returns each entry whose name was taken, and its new one."""
    renamed = []
    for entry in sorted(old.iterdir()):
        if _is_dropped(entry, dropped):
            continue
        target = new / entry.name
        if os.path.lexists(target) and not (_is_folder(entry) and _is_folder(target)):
            renamed.append((entry, numbered := numbered_name(entry, new)))
            target = new / numbered.name
        if _is_folder(entry):
            target.mkdir(exist_ok=True)
            renamed += _carry_over(entry, target, dropped)
            shutil.copymode(entry, target)
        else:
            _link_or_copy(entry, target)
    return renamed


def _is_dropped(entry: Path, dropped: set[Path]) -> bool:
    """A folder goes with its last file, but one that was empty is the user's."""
    if not _is_folder(entry):
        return entry in dropped
    children = list(entry.iterdir())
    return bool(children) and all(_is_dropped(child, dropped) for child in children)


def _is_folder(entry: Path) -> bool:
    return entry.is_dir() and not entry.is_symlink()


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(source, target, follow_symlinks=False)
