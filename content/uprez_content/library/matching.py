"""Tell which of a folder's videos have titles already, wherever they have moved, and let those titles follow."""

import contextlib
import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from uprez_content.library.library import Library
from uprez_content.library.names import collections_of, is_within, joined, look, mended
from uprez_content.library.privacy import SAME_LENGTH_S
from uprez_content.library.scan import Found
from uprez_content.library.sources import Source
from uprez_content.library.titles import Title
from uprez_content.media.demux.scan import AudioAloneError
from uprez_content.media.probe import probe
from uprez_content.system.errors import InputError, UprezError
from uprez_content.title.manifest import MASTER_NAME

_CAMERA_NAME = re.compile(r"(MVI|IMG|DSC[FN]?|MOV|VID|DJI|GOPR|G[HXP]|M[AV][HQ]|M2U|P|C|_?MG|CLIP)?_?[0-9]{4,7}")
"""A camera never rewrites a file. Another video under such a name is from another card, though the path be the same."""

logger = logging.getLogger(__name__)


@dataclass
class Match:
    found: Found
    source: Source
    """With its hash, if that was known or had to be."""
    title: Title | None = None
    is_changed: bool = False
    is_withdrawn: bool = False
    """Its title was removed, or has since been made from another file."""

    @property
    def is_open(self) -> bool:
        return self.title is None and not self.is_withdrawn


class Matcher:
    """Each step is one lookup for each video. A file is read only if its place, size or time is new."""

    def __init__(self, library: Library) -> None:
        self._titles = [*library.walk("", private=True), *library.walk("", private=False)]
        self._taken: set[Title] = set()
        self._by_name = {look(title.name): title for title in reversed(self._titles)}
        self._by_path: dict[str, list[Title]] = defaultdict(list)
        self._by_size: dict[int, list[Title]] = defaultdict(list)
        self._superseded: dict[str, list[Source]] = defaultdict(list)
        for title in self._titles:
            if own := title.record.source:
                self._by_path[own.path].append(title)
                self._by_size[own.size_bytes].append(title)
            for each in title.record.earlier:
                if own and own.path != each.path and not own.is_same_video(each):
                    self._superseded[each.path].append(each)
        removals = library.ledger().removals
        self._removed_names = {look(each.name) for each in removals if not each.record.sources}
        self._removed: dict[int, list[Source]] = defaultdict(list)
        for each in (source for removal in removals for source in removal.record.sources):
            self._removed[each.size_bytes].append(each)

    def match(self, videos: Sequence[Found]) -> list[Match]:
        matches = [Match(found, found.source) for found in videos]
        for step in (self._in_place, self._withdrawn_in_place, self._moved, self._removed_elsewhere, self._changed):
            for match in matches:
                with contextlib.suppress(OSError):  # packaging names a file that cannot be read
                    if match.is_open:
                        step(match)
        return matches

    def without_source(self, folder: Path) -> list[Title]:
        """After `match`: the titles from this folder whose videos are no longer in it."""
        prefix = str(folder.resolve() / "_")[:-1]
        sources = ((title, title.record.source) for title in self._titles if title not in self._taken)
        return [
            title
            for title, own in sources
            if own and (own.path.startswith(prefix) or not (own.has_place or own.is_sent)) and not own.is_in_place()
        ]

    def _in_place(self, match: Match) -> None:
        for title in (*self._at_name(match), *self._by_path.get(match.source.path, ())):
            if title not in self._taken and self._is_same(match, title.record.source):
                return self._take(match, title)

    def _withdrawn_in_place(self, match: Match) -> None:
        path = match.source.path
        known = [*self._superseded.get(path, ()), *self._removed.get(match.source.size_bytes, ())]
        match.is_withdrawn = any(each.path == path and self._is_same(match, each) for each in known)

    def _moved(self, match: Match) -> None:
        """The likeliest first, where several titles have the same video."""
        name = match.found.video.name
        titles = [title for title in self._by_size.get(match.source.size_bytes, ()) if title not in self._taken]
        for title in sorted(titles, key=lambda each: Path(_own(each).path).name != name):
            if not _own(title).is_in_place() and self._is_same(match, _own(title)):
                return self._take(match, title)

    def _removed_elsewhere(self, match: Match) -> None:
        match.is_withdrawn = any(self._is_same(match, each) for each in self._removed.get(match.source.size_bytes, ()))

    def _changed(self, match: Match) -> None:
        video, is_from_camera = match.found.video, bool(_CAMERA_NAME.fullmatch(match.found.video.stem))
        for title in (*self._at_name(match), *self._by_path.get(match.source.path, ())):
            own = title.record.source
            if title in self._taken:
                continue
            if own and own.path in (match.source.path, video.name) and not own.is_sent:
                if not is_from_camera or (not own.sha256 and own.size_bytes == match.source.size_bytes):
                    match.is_changed = True
                    return self._take(match, title)
            elif own is None and _may_be_made_from(title, video):
                return self._take(match, title)
        match.is_withdrawn = look(match.found.name) in self._removed_names

    def _at_name(self, match: Match) -> list[Title]:
        """Under the video's stem or its whole name, since that depends on its neighbours."""
        collection, video = match.found.name.rpartition("/")[0], match.found.video
        names = (match.found.name, joined(collection, mended(video.stem)), joined(collection, mended(video.name)))
        wanted, *others = (self._by_name.get(look(name)) for name in dict.fromkeys(names))
        return [*filter(None, [wanted]), *(title for title in others if title and not _is_spoken_for(title, match))]

    def _is_same(self, match: Match, known: Source | None) -> bool:
        if known is None or known.size_bytes != match.source.size_bytes:
            return False
        if (known.path, known.stamp) == (match.source.path, match.source.stamp):
            match.source = replace(match.source, sha256=match.source.sha256 or known.sha256)
        elif known.sha256:
            match.source = match.source.with_hash()
        return match.source.is_same_video(known)

    def _take(self, match: Match, title: Title) -> None:
        match.title = title
        self._taken.add(title)
        if own := title.record.source:
            match.is_changed |= own.is_quick
            match.is_changed |= _subtitles_of(own) != _subtitles_of(match.source) and not _is_renamed(own, match.source)


def _own(title: Title) -> Source:
    assert title.record.source is not None
    return title.record.source


def _is_spoken_for(title: Title, match: Match) -> bool:
    own = title.record.source
    return own is not None and Path(own.path).name != match.found.video.name


def _subtitles_of(source: Source) -> list[tuple[str, int, int]]:
    """With the part of each name that follows the video's stem, such as `.fr.srt`."""
    stem = len(look(Path(source.path).stem))
    return sorted((look(name)[stem:], size, changed) for name, size, changed in source.subtitles)


def _is_renamed(old: Source, new: Source) -> bool:
    """A video that has moved may have left its subtitle files behind, and a copy gives them new times."""
    before, after = ({each[:2] for each in _subtitles_of(source)} for source in (old, new))
    return new.path != old.path and old.has_place and after <= before


def _may_be_made_from(title: Title, video: Path) -> bool:
    """For a title that has no record of its source, as those of earlier releases may not."""
    if title.manifest is None:
        return not title.show and (title.is_damaged or not (title.folder / MASTER_NAME).exists())
    try:
        return not title.manifest.live and abs(probe(video).duration_s - title.manifest.duration_s) < 2 * SAME_LENGTH_S
    except AudioAloneError:
        return not title.manifest.rungs
    except UprezError:
        return True


def follow(library: Library, matches: Iterable[Match]) -> None:
    """Notes where each video now lies. A title follows a video that has moved, unless its owner has named it."""
    matches = [match for match in matches if match.title and not match.is_changed]
    moves = {
        match.title.name: match.found.name
        for match in matches
        if match.title and _follows(match.title, match.source) and look(match.title.name) != look(match.found.name)
    }
    renamed = _rename_collections(library, moves) if moves else {}
    waiting = {old: new for old, new in moves.items() if old not in renamed}
    while done := {old: name for old, new in waiting.items() if (name := _try_rename(library, old, new))}:
        renamed |= done  # which may have freed names that others want, as when lessons are numbered anew
        waiting = {old: new for old, new in waiting.items() if old not in done}
    for old, new in waiting.items():
        logger.warning("%s keeps its name though its video has moved, since %s is not free", old, new)
    for old, new in renamed.items():
        logger.info("%s is now %s, since its video has moved", old, new)
    for match in matches:
        assert match.title is not None
        own, name = match.title.record.source, renamed.get(match.title.name, match.title.name)
        is_named_by_place = match.title.name in moves or not (own and own.has_place)
        match.source = replace(match.source, title_name=own.title_name if own and not is_named_by_place else name)
        if match.source != own:
            match.title = library.find(name, match.title.private)
            if match.title:
                library.set_source(match.title, match.source)


def _follows(title: Title, source: Source) -> bool:
    own = title.record.source
    if own is None or own.path in (source.path, Path(source.path).name):
        return False
    return own.title_name == title.name or not own.has_place


def _rename_collections(library: Library, moves: dict[str, str]) -> dict[str, str]:
    """A folder that was renamed takes its collection's links and description along."""
    renamed: dict[str, str] = {}
    for old in sorted({each for name in moves for each in collections_of(name)}, key=len):
        inside = [title.name for title in library.titles(old)]
        if inside and all(name in moves for name in inside):
            new = moves[inside[0]].removesuffix(inside[0].removeprefix(old))
            is_whole = all(moves[name] == new + name.removeprefix(old) for name in inside)
            if is_whole and not is_within(new, old) and (name := _try_rename(library, old, new)):
                renamed |= {each: name + each.removeprefix(old) for each in inside}
    return renamed


def _try_rename(library: Library, old: str, new: str) -> str | None:
    with contextlib.suppress(InputError):
        return library.rename(old, library.place_for(new))
    return None
