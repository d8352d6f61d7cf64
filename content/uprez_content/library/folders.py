"""Replace, move and delete titles' folders, and keep whatever in them is the user's own."""

import contextlib
import os
import shutil
from pathlib import Path

from uprez_content.library.names import PAGE_MARK, SITE_ASSETS, SITE_PAGE
from uprez_content.library.records import OLD_RECORD_NAME, RECORD_NAME
from uprez_content.system.atomic import numbered_name, rename
from uprez_content.system.errors import InputError
from uprez_content.title.inventory import is_title, own_files
from uprez_content.title.manifest import VARIANTS
from uprez_content.title.show_status import STATUS_NAME


def check_replaceable(folder: Path, force: bool) -> None:
    if not folder.exists():
        return
    if is_title(folder) or (folder / OLD_RECORD_NAME).is_file():
        if not force:
            raise InputError(f"{folder} already exists; --force replaces it")
    elif not folder.is_dir() or not (_has_variant_or_show(folder) or _is_unused(folder)):
        raise InputError(f"{folder} exists and is not an uprez title; choose another --name")


def _has_variant_or_show(folder: Path) -> bool:
    """A show that never began has nothing to lose."""
    return (folder / STATUS_NAME).is_file() or any(is_title(folder / each) for each in VARIANTS)


def _is_unused(folder: Path) -> bool:
    return all(entry.name in VARIANTS or entry.name[0] == "." or is_vacant(entry) for entry in folder.iterdir())


def is_site_page(path: Path) -> bool:
    return path.is_file() and PAGE_MARK in path.read_bytes()


def is_vacant(path: Path) -> bool:
    """Whether nothing is there but empty folders, and the pages that lead from old addresses to new ones."""
    if _is_folder(path):
        return all(map(is_vacant, path.iterdir()))
    return not os.path.lexists(path) or (path.name == SITE_PAGE and is_site_page(path))


def move(folder: Path, target: Path, library: Path) -> None:
    if not is_vacant(target):
        raise InputError(f"cannot move {folder}, since {target} exists")
    if folder.is_symlink() and (real := folder.resolve()).is_relative_to(library.resolve()):
        raise InputError(f"{folder} is only a link to {real}; name that title instead")
    shutil.rmtree(target, ignore_errors=True)
    target.parent.mkdir(parents=True, exist_ok=True)
    if folder.is_symlink():  # a relative link would lead elsewhere from its new place
        target.symlink_to(folder.resolve(), target_is_directory=True)
        folder.unlink()
    else:
        rename(folder, target)
    prune(folder.parent, library)


def prune(folder: Path, library: Path) -> None:
    """A collection's folder goes with its last title."""
    with contextlib.suppress(OSError):
        while folder != library:
            folder.rmdir()
            folder = folder.parent


def delete_title(folder: Path) -> None:
    """Only what uprez wrote. The folder stays if anything else is in it."""
    if folder.is_symlink():
        folder.unlink()
        return
    for stream in (*(folder / variant for variant in VARIANTS), folder):
        pages = [*filter(is_site_page, [stream / SITE_PAGE]), *(stream / SITE_ASSETS).rglob("*.*")]
        for path in (*own_files(stream), *pages, stream / RECORD_NAME, stream / OLD_RECORD_NAME):
            if path.is_file() and path.parent.resolve().is_relative_to(folder.resolve()):
                path.unlink()
    for inner, _, _ in os.walk(folder, topdown=False):
        with contextlib.suppress(OSError):
            Path(inner).rmdir()


def carry_over(old: Path, new: Path, dropped: set[Path]) -> list[tuple[Path, Path]]:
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
            renamed += carry_over(entry, target, dropped)
            shutil.copymode(entry, target)
        else:
            link_or_copy(entry, target)
    return renamed


def _is_dropped(entry: Path, dropped: set[Path]) -> bool:
    """A folder goes with its last file, but one that was empty is the user's."""
    if not _is_folder(entry):
        return entry in dropped
    children = list(entry.iterdir())
    return bool(children) and all(_is_dropped(child, dropped) for child in children)


def _is_folder(entry: Path) -> bool:
    return entry.is_dir() and not entry.is_symlink()


def link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(source, target, follow_symlinks=False)
