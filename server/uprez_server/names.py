"""Which names may lead to the disk, and where they lead."""

import os
import re
import stat
import sys
from pathlib import Path

from uprez_content.library.names import SITE_ASSETS

WORKER_NAME, SAVED_PAGE_NAME = "uprez-worker.js", "uprez-saved.html"
"""They lie at the top, since a service worker has a say only below its own folder."""

_COMMON = re.compile(
    rf"/{SITE_ASSETS}/[0-9a-f]{{12}}/(?!tuned/).+|/{re.escape(WORKER_NAME)}|/{re.escape(SAVED_PAGE_NAME)}"
)
_UNSAFE_ON_WINDOWS = re.compile(
    r'[:*?"<>|\x01-\x1f]'  # drives, alternate data streams and wildcards
    r"|[. ](?:/|$)"  # Windows drops these, so that the name is another's
    r"|(?:^|/)(?:CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(?:COM|LPT)[0-9¹²³]) *(?:[./]|$)",
    re.IGNORECASE,
)


def is_common(path: str) -> bool:
    """Whether a request is for one of uprez's own files, which tell nothing of the library."""
    return bool(_COMMON.fullmatch(path))


def is_safe_name(relative: str) -> bool:
    """By the name alone. Elsewhere than on Windows, `Aux` and `Part 1: Dawn` are names that titles have."""
    parts = f"/{relative}/"
    # A part that is empty or hidden, or a backslash, with which Windows would open a network share.
    is_unsafe = "//" in parts or "/." in parts or "\\" in parts or "\0" in parts
    return not (is_unsafe or (sys.platform == "win32" and _UNSAFE_ON_WINDOWS.search(relative)))


def resolved_name(root: Path, relative: str, follow_symlinks: bool = False) -> str | None:
    """With links followed. None unless that is a file inside `root` whose own name is safe.

    With `follow_symlinks`, a folder that is linked in from outside counts as if it stood where its link does.
    """
    if not is_safe_name(relative):
        return None
    try:
        path = (root / relative).resolve(strict=True)
        mount = Path()
        if follow_symlinks and not path.is_relative_to(root):
            folders = Path(relative).parents[-2::-1]
            mount = next((each for each in folders if path.is_relative_to((root / each).resolve())), mount)
        name = (mount / path.relative_to((root / mount).resolve() if mount.parts else root)).as_posix()
        return name if is_safe_name(name) and stat.S_ISREG(path.stat().st_mode) else None
    except (OSError, ValueError, RuntimeError):
        return None


def file_identity(status: os.stat_result) -> tuple[int, ...]:
    """It changes whenever the file does."""
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def identity_at(path: str) -> tuple[int, ...] | None:
    try:
        return file_identity(os.stat(path))  # noqa: PTH116 - every request comes here, and Path is slow
    except (OSError, ValueError):
        return None
