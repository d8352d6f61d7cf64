"""Choose among audio or subtitle tracks, in the same way for a file and for a stream."""

from collections.abc import Sequence
from typing import Protocol, TypeVar


class Labelled(Protocol):
    @property
    def language(self) -> str | None: ...
    @property
    def title(self) -> str | None: ...
    @property
    def default(self) -> bool: ...
    @property
    def is_special(self) -> bool:
        """Audio description, a commentary, or forced subtitles: not what a language alone asks for."""


_Track = TypeVar("_Track", bound=Labelled)


def ranked_tracks(tracks: Sequence[_Track], wanted: str | int | None = None) -> list[_Track]:
    """Those that fit, the best first. `wanted` is a number from 1, a title, or a language by any code or its name."""
    ranked = sorted(tracks, key=lambda track: (track.is_special, not track.default))
    if wanted is None:
        return ranked
    from uprez_content.media.tracks.language import language_tag  # its tables are slow to load

    name = str(wanted).strip().casefold()
    if name.isdecimal() and 1 <= int(name[:9]) <= len(tracks):
        return [tracks[int(name) - 1]]
    tag = language_tag(name) or name

    def distance(track: _Track) -> int | None:
        own = language_tag(track.language) or (track.language or "").casefold()
        is_titled = (track.title or "").casefold() == name
        if is_titled or own == tag:
            return 0 if is_titled and not track.is_special else 1
        return 2 if own.partition("-")[0] == tag.partition("-")[0] else None

    fitting = [(track.is_special, rank, track) for track in ranked if name and (rank := distance(track)) is not None]
    return [track for *_, track in sorted(fitting, key=lambda each: each[:2])]
