"""The video that a title was made from, known by its content as well as by its place."""

import contextlib
import hashlib
import logging
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from uprez_content.subtitles.sidecars import DESCRIPTION_SUFFIXES
from uprez_content.system.errors import InputError

MAX_DESCRIPTION_CHARACTERS = 10_000

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    path: str
    """Absolute; or only the file's name, in a record from release 0.3."""
    size_bytes: int
    changed_ns: int
    sha256: str = ""
    """Empty until the file has been read."""
    subtitles: tuple[tuple[str, int, int], ...] = ()
    """The name, size and time of each subtitle file beside it."""
    description: str = ""
    """From the text file beside it."""
    title_name: str = ""
    """The name that a folder run took from its place. A title that still has that name follows when the file moves."""
    is_quick: bool = False
    """The title has only a quick first rung of it so far."""
    is_sent: bool = False
    """It was pushed or uploaded, so `path` is only its name."""

    @classmethod
    def of(cls, video: Path, sidecars: Sequence[Path] = (), title_name: str = "") -> "Source":
        status = video.stat()
        texts = [path for path in sidecars if path.suffix.lower() in DESCRIPTION_SUFFIXES]
        subtitles = []
        for path in (each for each in sidecars if each not in texts):
            with contextlib.suppress(OSError):  # the packager names it
                subtitles.append((path.name, (stamp := path.stat()).st_size, stamp.st_mtime_ns))
        return cls(
            os.path.join(os.path.realpath(video.parent), video.name),  # noqa: PTH118
            status.st_size,
            status.st_mtime_ns,
            subtitles=tuple(subtitles),
            description=_description(texts[0], _time_of(texts[0])) if texts else "",
            title_name=title_name,
        )

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Source":
        return cls(
            str(fields["path"]),
            int(fields["size_bytes"]),
            int(fields["changed_ns"]),
            str(fields["sha256"]),
            tuple((str(name), int(size), int(changed)) for name, size, changed in fields["subtitles"]),
            str(fields["description"]),
            str(fields["title_name"]),
            bool(fields.get("is_quick")),
            bool(fields.get("is_sent")),
        )

    @property
    def stamp(self) -> tuple[int, int]:
        return self.size_bytes, self.changed_ns

    @property
    def has_place(self) -> bool:
        return os.sep in self.path

    def with_hash(self) -> "Source":
        if self.sha256:
            return self
        with Path(self.path).open("rb") as file:
            return replace(self, sha256=hashlib.file_digest(file, "sha256").hexdigest())

    def is_same_video(self, other: "Source") -> bool:
        """Where either has no hash, a size and a time that are both equal have to do."""
        return self.sha256 == other.sha256 if self.sha256 and other.sha256 else self.stamp == other.stamp

    def is_in_place(self) -> bool:
        with contextlib.suppress(OSError):
            return self.has_place and ((status := Path(self.path).stat()).st_size, status.st_mtime_ns) == self.stamp
        return False


def plain_text(text: str) -> str:
    """With Unix line ends, and without what a page or a terminal could not show."""
    text = re.sub(r"\r\n?", "\n", text).encode(errors="replace").decode()
    return re.sub("[\x00-\x08\x0b-\x1f\x7f\ufeff]", "", text).strip()


def _time_of(path: Path) -> int | None:
    with contextlib.suppress(OSError):
        return path.stat().st_ctime_ns
    return None


@cache
def _description(path: Path, changed_ns: int | None) -> str:
    """Each version is read, and warned of, once, however often a watcher looks."""
    from uprez_content.subtitles.encoding import decode  # chardet would slow every start

    try:
        with path.open("rb") as file:
            text = plain_text(decode(file.read(8 * MAX_DESCRIPTION_CHARACTERS), str(path)))
    except (OSError, InputError) as error:
        logger.warning("left out the description %s: %s", path, getattr(error, "strerror", error))
        return ""
    if len(text) > MAX_DESCRIPTION_CHARACTERS:
        logger.warning("%s: a description keeps only the first %d characters", path, MAX_DESCRIPTION_CHARACTERS)
    return text[:MAX_DESCRIPTION_CHARACTERS]


@contextlib.contextmanager
def unchanged(video: Path) -> Iterator[Callable[[Source], None]]:
    """Yields a check that the file is still what it was when the block began, lest a title join two videos."""

    def state() -> tuple[object, object, object]:
        try:
            status, folder = video.stat(), video.parent.stat()
        except OSError:
            return None, None, None
        return (status.st_ino, status.st_size, status.st_mtime_ns), status.st_ctime_ns, folder.st_mtime_ns

    def check(source: Source) -> None:
        now = state()
        # New permissions or tags change only the inode's time. So does a move away and back, which the folder shows.
        is_touched = now[1] != before[1] and (now[2] != before[2] or replace(source, sha256="").with_hash() != source)
        if now[0] != before[0] or is_touched:
            raise changed

    before = state()
    changed = InputError(f"{video} changed while it was being packaged, so nothing was published; package it again")
    try:
        yield check
    except Exception as error:  # a decoder may be the first to notice
        if error is not changed and state()[0] != before[0]:
            raise changed from error
        raise
