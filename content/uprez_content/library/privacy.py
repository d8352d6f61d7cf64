"""Whether a video that is about to be published may be one that its owner has made private."""

from collections.abc import Iterable
from pathlib import PurePath
from typing import NamedTuple

from uprez_content.library.names import look
from uprez_content.library.records import Record
from uprez_content.library.sources import Source
from uprez_content.title.manifest import Manifest

SAME_LENGTH_S = 0.15


class Private(NamedTuple):
    """A private title, which may have been removed."""

    name: str
    record: Record
    manifest: Manifest | None = None
    """Given only if the record does not know its video's content."""


def reason_to_hide(
    name: str, source: Source | None, manifest: Manifest | None, private: Iterable[Private], is_new: bool
) -> str | None:
    """A public title that is being replaced stays public unless its new video is known to be a private one."""
    doubts = []
    for other in private:
        known = other.record.sources
        if source and any(source.is_same_video(each) for each in known):
            return f"it is the same video as the private {other.name}"
        if is_new and (_is_namesake(name, source, other) or _has_same_shape(manifest, other.manifest)):
            doubts.append(other.name)
    return f"it may be another version of the private {doubts[0]}" if doubts else None


def _is_namesake(name: str, source: Source | None, other: Private) -> bool:
    """Two courses may each have a `Lesson 1`: a namesake whose own video still lies in another folder is no doubt."""
    own = other.record.source
    names = {_key(name), *([_key(PurePath(source.path).stem)] if source else [])}
    for path in (PurePath(each.path) for each in other.record.sources):
        if source and _key(path.stem) in names and path.parent == PurePath(source.path).parent:
            return True
    is_bare = "/" not in name and _key(other.name) == _key(name)
    other_names = {_key(other.name), *([_key(PurePath(own.path).stem)] if own else [])}
    return is_bare or (bool(names & other_names) and not (own and own.is_in_place()))


def _key(name: str) -> str:
    return look(name).rpartition("/")[2].casefold()


def _has_same_shape(new: Manifest | None, old: Manifest | None) -> bool:
    if new is None or old is None:
        return False
    return (new.width, new.height) == (old.width, old.height) and abs(new.duration_s - old.duration_s) < SAME_LENGTH_S
