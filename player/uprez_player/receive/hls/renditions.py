"""Choose among a variant's audio or subtitle renditions (RFC 8216 §4.3.4.1)."""

from collections.abc import Iterable, Sequence

from uprez_content.media.tracks.choice import ranked_tracks
from uprez_content.system.errors import InputError
from uprez_player.receive.hls.playlist import Rendition, Rung


def counterpart(group: Iterable[Rendition], chosen: Rendition) -> Rendition:
    """The same track in another variant's group, if it has one."""
    return next((each for each in group if (each.name, each.language) == (chosen.name, chosen.language)), chosen)


def subtitle_renditions(rungs: Iterable[Rung]) -> list[Rendition]:
    """Each track once, whichever groups hold it."""
    tracks: dict[tuple[str, str], Rendition] = {}
    for rendition in (each for rung in rungs for each in rung.subtitles):
        tracks.setdefault((rendition.name, rendition.language), rendition)
    return list(tracks.values())


def audio_rendition(variant: Rung, wanted: str | None) -> Rendition | None:
    """From the variant's own group: the one that is wanted, or else the default. None if it has no group."""
    return next(iter(ranked_tracks(variant.renditions, wanted or None) or ranked_tracks(variant.renditions)), None)


def check_audio_exists(rungs: Sequence[Rung], wanted: str | None) -> None:
    """With no renditions, the tracks are inside the segments, and only those can tell."""
    renditions = [rendition for rung in rungs for variant in rung.variants for rendition in variant.renditions]
    if wanted and renditions and not ranked_tracks(list(dict.fromkeys(renditions)), wanted):
        labels = dict.fromkeys(repr(r.name) + (f" ({r.language})" if r.language else "") for r in renditions)
        offered = ", ".join(labels)
        raise InputError(f"the stream has no sound track {wanted!r}; it has {offered}")
