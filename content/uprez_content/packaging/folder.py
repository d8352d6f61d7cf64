"""Package a folder of videos. Subfolders become collections, what is done is skipped, and a bad file fails alone."""

import contextlib
import json
import logging
import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from uprez_content.library.privacy import set_private
from uprez_content.library.titles import SITE_ASSETS, title_folder
from uprez_content.media.suffixes import VIDEO_SUFFIXES
from uprez_content.packaging.packager import package
from uprez_content.packaging.settings import PackageSettings
from uprez_content.subtitles.sidecars import sidecars_of
from uprez_content.system.atomic import write_bytes
from uprez_content.system.errors import InputError, UprezError
from uprez_content.system.progress import Progress, silent
from uprez_content.system.workers import Workers
from uprez_content.title.inventory import is_title
from uprez_content.title.manifest import VARIANTS

RECORD_NAME = ".source.json"
RECORD_VERSION = 1
POLL_S = 1.0
SETTLE_S = 5.0
"""A file that has not changed for this long has been copied whole. If it changes after all, it is packaged again."""
NAMES_IN_A_WARNING = 5

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Found:
    video: Path
    collection: str
    name: str
    stamps: tuple[tuple[str, int, int], ...]
    """The name, size and time of change of the video, and of each of its subtitle files."""


@dataclass(frozen=True)
class Outcome:
    video: Path
    status: Literal["done", "skipped", "failed"]
    folder: Path | None = None
    error: str | None = None


@dataclass(frozen=True)
class FolderJob:
    folder: Path
    library: Path
    settings: PackageSettings
    workers: Workers
    progress: Progress = silent

    def __post_init__(self) -> None:
        if self.folder.resolve() == self.library.resolve():
            raise InputError(f"{self.library} is also the input; give the library a folder of its own")

    def run(self) -> Iterator[Outcome]:
        found = list(self._walk(logger.warning))
        if not found:
            raise InputError(f"there is no video in {self.folder}")
        return map(self._package, found)

    def watch(self, stop: threading.Event) -> Iterator[Outcome]:
        """Until `stop` is set. A file that has failed is tried again only when it changes."""
        handled: set[Found] = set()
        first_seen_s: dict[Found, float] = {}
        warn: Callable[[str], None] = logger.warning
        while not stop.is_set():
            now_s = time.monotonic()
            first_seen_s = {found: first_seen_s.get(found, now_s) for found in self._walk(warn)}
            warn = logger.debug
            handled &= set(first_seen_s)
            for found, since_s in first_seen_s.items():
                if found not in handled and now_s - since_s >= SETTLE_S and _is_unchanged(found):
                    handled.add(found)
                    yield self._package(found)
            stop.wait(POLL_S)

    def _walk(self, warn: Callable[[str], None]) -> Iterator[Found]:
        others: list[str] = []
        for parent, folders, names in os.walk(self.folder, onerror=lambda error: warn(str(error))):
            here = Path(parent)
            folders[:] = sorted(name for name in folders if not self._is_passed_by(here / name))
            files = [here / name for name in sorted(names) if name[0] != "."]
            videos = [path for path in files if path.suffix.lower() in VIDEO_SUFFIXES]
            taken = Counter([*(path.stem.casefold() for path in videos), *map(str.casefold, folders), *VARIANTS])
            collection = "/".join(map(_collection_name, here.relative_to(self.folder).parts))
            used = set(videos)
            for video in videos:
                sidecars = sidecars_of(video, files) if self.settings.sidecars else []
                used.update(sidecars)
                with contextlib.suppress(FileNotFoundError):
                    name = video.stem if taken[video.stem.casefold()] == 1 else video.name
                    yield Found(video, collection, name, tuple(map(_stamp, (video, *sidecars))))
            others += [path.name for path in files if path not in used]
            others += [f"{name}/ (a link)" for name in folders if (here / name).is_symlink()]
        if others:
            listed = ", ".join(others[:NAMES_IN_A_WARNING]) + (", ..." if len(others) > NAMES_IN_A_WARNING else "")
            warn(f"{self.folder}: what is named as neither a video nor its subtitles is left out: {listed}")

    def _is_passed_by(self, folder: Path) -> bool:
        return folder.name[0] == "." or folder.resolve() == self.library.resolve() or is_title(folder)

    def _package(self, found: Found) -> Outcome:
        try:
            return self._package_or_skip(found)
        except UprezError as error:
            return Outcome(found.video, "failed", error=str(error))
        except Exception as error:  # whatever a file does to a codec, the others must go on
            reason = getattr(error, "strerror", None) or repr(error)
            return Outcome(found.video, "failed", error=f"{found.video}: {reason}")

    def _package_or_skip(self, found: Found) -> Outcome:
        name = found.name
        folder = title_folder(self.library, name, found.collection)
        earlier = _recorded_stamps(folder)
        if earlier and earlier[0][0] != found.video.name:  # such as a.mkv, where a.mp4 has been
            folder = title_folder(self.library, name := found.video.name, found.collection)
            earlier = _recorded_stamps(folder)
        has_changed = bool(earlier) and earlier != found.stamps
        if is_title(folder) and not (has_changed or self.settings.force):
            folder = set_private(self.library, folder, True) if self.settings.private else folder
            return Outcome(found.video, "skipped", folder)
        folder = package(
            found.video,
            self.library,
            name,
            replace(self.settings, force=True),
            self.progress,
            jobs=self.workers.jobs,
            cluster=self.workers.cluster,
            collection=found.collection,
        )
        write_bytes(folder / RECORD_NAME, json.dumps({"version": RECORD_VERSION, "files": found.stamps}).encode())
        return Outcome(found.video, "done", folder)


def _collection_name(name: str) -> str:
    return f"{name} (folder)" if name.casefold() in (*VARIANTS, SITE_ASSETS) else name


def _stamp(path: Path) -> tuple[str, int, int]:
    status = path.stat()
    return path.name, status.st_size, status.st_mtime_ns


def _is_unchanged(found: Found) -> bool:
    """Packaging the files before it may have taken hours."""
    try:
        return _stamp(found.video) == found.stamps[0]
    except OSError:
        return False


def _recorded_stamps(title: Path) -> tuple[Any, ...]:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((title / RECORD_NAME).read_bytes())
        if record["version"] == RECORD_VERSION:
            return tuple((name, size, changed) for name, size, changed in record["files"])
    return ()
