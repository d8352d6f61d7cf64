"""Tell what a reload of a live playlist is: its continuation, an old copy, or the work of a restarted encoder."""

from enum import Enum, auto
from urllib.parse import urlsplit

from uprez_player.receive.hls.alignment import mean_duration_s
from uprez_player.receive.hls.playlist import MediaPlaylist, Segment

MAX_LEAP_TARGETS = 30
"""Numbers that run this far ahead of the time that has passed have been begun anew, as from the time of day."""


class Update(Enum):
    CONTINUED = auto()
    OLD_COPY = auto()
    """As from a cache that lags."""
    RESTARTED = auto()


def classify(new: MediaPlaylist, old: MediaPlaylist, elapsed_s: float, rejected: MediaPlaylist | None) -> Update:
    """`rejected` is the reload before this one, if that was taken for an old copy."""
    same_dates = _dates_fit_numbers(new, old)
    if _end(new) < _end(old) or new.sequence < old.sequence:
        other_files = _end(new) <= old.sequence or _names_differ(new, old) or _is_new_run(new, old, rejected)
        if other_files if same_dates is None else not same_dates:
            return Update.RESTARTED
        return Update.OLD_COPY if _end(new) < _end(old) else Update.CONTINUED
    if (new.sequence - _end(old)) * mean_duration_s(old) > elapsed_s + MAX_LEAP_TARGETS * old.target_s:
        return Update.RESTARTED
    from_the_start = new.sequence == old.sequence <= 1
    return Update.RESTARTED if from_the_start and not same_dates and _names_differ(new, old) else Update.CONTINUED


def _end(playlist: MediaPlaylist) -> int:
    """The sequence number that its next segment will have."""
    return playlist.sequence + len(playlist.segments)


def _same_numbers(new: MediaPlaylist, old: MediaPlaylist) -> list[tuple[Segment, Segment]]:
    ahead = new.sequence - old.sequence
    return list(zip(new.segments[max(0, -ahead) :], old.segments[max(0, ahead) :], strict=False))


def _names_differ(new: MediaPlaylist, old: MediaPlaylist) -> bool:
    """RFC 8216 §6.3.4. Only the file's name counts, since a server may sign each copy's addresses anew."""
    pairs = (pair for pair in _same_numbers(new, old) if not any(each.is_open for each in pair))
    names = ([urlsplit(each.resource.url).path.rpartition("/")[2] for each in pair] for pair in pairs)
    return any(new_name != old_name for new_name, old_name in names)


def _dates_fit_numbers(new: MediaPlaylist, old: MediaPlaylist) -> bool | None:
    """None without dates."""
    shared = _same_numbers(new, old)
    ours, theirs = shared[0] if shared else (new.segments[0], old.segments[0])
    if ours.date_s is None or theirs.date_s is None:
        return None
    expected_s = 0.0 if shared else (new.sequence - old.sequence) * mean_duration_s(old)
    return abs(ours.date_s - theirs.date_s - expected_s) <= old.target_s + abs(expected_s) / 4


def _is_new_run(new: MediaPlaylist, old: MediaPlaylist, rejected: MediaPlaylist | None) -> bool:
    """An encoder that reuses its numbers and names. An old copy would not be the last, nor grow from a short list."""
    regrowing = rejected and 2 * len(rejected.segments) <= len(old.segments) and _end(new) > _end(rejected)
    return _end(new) < _end(old) and bool(new.ended or regrowing)
