"""Find the videos in a folder as people have it, and the names that their places give them."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from uprez_content.library.names import is_reserved, joined, look, mended
from uprez_content.library.sources import Source
from uprez_content.subtitles.sidecars import DESCRIPTION_SUFFIXES, SUBTITLE_SUFFIXES, sidecars_by_video
from uprez_content.title.inventory import is_title

NAMES_IN_A_WARNING = 5

_SYSTEM_FOLDER = re.compile(
    r"[#@]recycle|[#@$]?(network )?recycle[._ ]?bin( [0-9]+)?|(?-i:RECYCLE[RD])|network trash folder|trashbox|#snapshot"
    r"|@(eadir|__thumb|recently-snapshot|transcode|tmp|sharebin|sharesnap|synoeastream|thumbnail)"
    r"|system volume information|lost\+found|lost\.dir|found\.[0-9]{3}|__macosx|plex versions|.*\.trickplay",
    re.IGNORECASE,
)
"""Recycle bins, snapshots, and the previews that a NAS or a media server makes."""


@dataclass(frozen=True)
class Found:
    video: Path
    source: Source
    """With no hash yet."""

    @property
    def name(self) -> str:
        return self.source.title_name


@dataclass
class Scan:
    videos: list[Found] = field(default_factory=list)
    unreadable: dict[Path, str] = field(default_factory=dict)
    """Videos, each with the reason."""


def scan(folder: Path, library: Path, collection: str, sidecars: bool, warn: Callable[[str], None]) -> Scan:
    found, others, passed = Scan(), list[str](), list[str]()
    collections = {str(folder): collection}
    for parent, folders, names in os.walk(folder, onerror=lambda e: warn(f"{e.filename} is left out: {e.strerror}")):
        here = Path(parent)
        passed += (name for name in folders if _SYSTEM_FOLDER.fullmatch(name))
        others += (f"{name}/ (a link)" for name in folders if os.path.islink(here / name))  # noqa: PTH114
        folders[:] = sorted(name for name in folders if not _is_passed_by(here / name, library))
        for name in folders:
            part = f"{mended(name)} (folder)" if is_reserved(mended(name)) else mended(name)
            collections[os.path.join(parent, name)] = joined(collections[parent], part)  # noqa: PTH118
        files = [here / name for name in sorted(names) if name[0] != "."]
        beside = sidecars_by_video(files, (*SUBTITLE_SUFFIXES, *DESCRIPTION_SUFFIXES) if sidecars else ())
        for video, name in _named(list(beside), folders):
            try:
                found.videos.append(Found(video, Source.of(video, beside[video], joined(collections[parent], name))))
            except OSError as error:
                found.unreadable[video] = error.strerror or str(error)
        used = {path for paths in beside.values() for path in paths}
        others += (path.name for path in files if path not in beside and path not in used)
    if passed:
        warn(f"{folder}: recycle bins and previews are left out: {listed(passed)}")
    if others:
        warn(f"{folder}: what is named as neither a video nor its subtitles is left out: {listed(others)}")
    return found


def listed(names: list[str]) -> str:
    return ", ".join(names[:NAMES_IN_A_WARNING]) + (", ..." if len(names) > NAMES_IN_A_WARNING else "")


def _named(videos: list[Path], folders: list[str]) -> Iterator[tuple[Path, str]]:
    """A video keeps its extension if a neighbour has the same stem."""
    stems = [mended(video.stem) for video in videos]
    taken = Counter(look(name).casefold() for name in (*stems, *map(mended, folders)))
    for video, stem in zip(videos, stems, strict=True):
        yield video, stem if taken[look(stem).casefold()] == 1 and not is_reserved(stem) else mended(video.name)


def _is_passed_by(folder: Path, library: Path) -> bool:
    if folder.name[0] == "." or _SYSTEM_FOLDER.fullmatch(folder.name):
        return True
    try:
        return folder.resolve() == library.resolve() or is_title(folder)
    except (OSError, RuntimeError):  # the walk names it
        return False
