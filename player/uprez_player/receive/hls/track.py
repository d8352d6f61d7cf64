"""A media playlist over time: one steady timeline, however a live playlist slides (RFC 8216 §6.3)."""

from bisect import bisect_right
from dataclasses import dataclass, replace

from uprez_player.receive.hls.alignment import align, mean_duration_s, shifted
from uprez_player.receive.hls.live_update import Update, classify
from uprez_player.receive.hls.playlist import MediaPlaylist, Segment, StartPoint

LIVE_DELAY_TARGETS = 3
"""§6.3.3: playback starts no closer than this many target durations to the end of a live playlist."""
STALLED_TARGETS = 2
"""§6.2.1: a server adds a segment at least every one and a half target durations."""
STALE_TARGETS, LEAST_STALE_S = 4, 15.0
MAX_CORRECTION_TARGETS = 8
"""No two playlists of a stream end further apart. Timestamps that say otherwise are not on one clock."""
PACE_SEGMENTS, LEAST_PACE_S = 2, 0.5
ROUNDING_S = 0.02
SAME_GRID_SHARE = 0.1
"""Segments whose lengths differ by less than this share are taken to be on one grid."""


@dataclass(frozen=True)
class Cursor:
    """Where loading has got to."""

    time_s: float
    previous: Segment | None = None

    @classmethod
    def after(cls, segment: Segment) -> "Cursor":
        return cls(segment.end_s, segment)


class Track:
    def __init__(self, playlist: MediaPlaylist, now_s: float, reference: "Track | None" = None) -> None:
        """A live playlist takes its place on the timeline from `reference`: the video that is being played."""
        self.playlist, self.loaded_s = playlist, now_s
        self.was_live: bool = not playlist.ended or bool(reference and reference.was_live)
        self.aligned = True
        """False while its place is only an estimate, which `correct` has yet to check."""
        self.restarts = 0
        self.is_awaited = False
        """A reload is being held until it grows."""
        self._grown_s = now_s
        self._unchanged_s = 0.0
        self._rejected: MediaPlaylist | None = None
        if reference and reference.was_live:
            self.playlist = self._aligned_with(reference, playlist, now_s)

    @property
    def segments(self) -> tuple[Segment, ...]:
        return self.playlist.segments

    @property
    def end_s(self) -> float:
        return self.segments[-1].end_s

    @property
    def latest_start_s(self) -> float:
        """The latest time that a live playlist should be played from."""
        return self._at(self.end_s - self.hold_back_s).start_s

    @property
    def hold_back_s(self) -> float:
        return self.playlist.part_hold_back_s or LIVE_DELAY_TARGETS * self.playlist.target_s

    def edge_s(self, now_s: float) -> float:
        """Where a live playlist has probably got to since it last grew."""
        step_s = self.segments[-1].parts[0].duration_s if self.playlist.part_hold_back_s else self.playlist.target_s
        age_s = now_s - self._grown_s
        return self.end_s + (min(age_s, step_s) if self._unchanged_s or self.is_awaited else age_s)

    @property
    def next_part(self) -> tuple[int, int] | None:
        """Its sequence and part numbers, if a reload can wait for it. A server that did not is not asked again."""
        if not self.playlist.part_hold_back_s or self._unchanged_s:
            return None
        last, sequence = self.segments[-1], self.playlist.sequence + len(self.segments) - 1
        return (sequence, len(last.parts)) if last.is_open else (sequence + 1, 0)

    @property
    def _pace_s(self) -> float:
        """The target duration may be far longer than the segments are."""
        recent_s = max(each.duration_s for each in self.segments[-PACE_SEGMENTS:])
        return min(self.playlist.target_s, max(LEAST_PACE_S, recent_s))

    @property
    def reload_at_s(self) -> float:
        """§6.3.4: a segment's length after a change, and half of that after none."""
        return self.loaded_s + self._pace_s / (2 if self._unchanged_s else 1)

    @property
    def stalled(self) -> bool:
        """It has missed an update, so another variant may be ahead of it."""
        return self._unchanged_s >= STALLED_TARGETS * self.playlist.target_s

    @property
    def stale(self) -> bool:
        """It is not expected to grow again."""
        return self._unchanged_s > max(LEAST_STALE_S, STALE_TARGETS * self.playlist.target_s)

    def start_s(self, point: StartPoint | None) -> float:
        """Where playback begins, unless the viewer chooses."""
        first_s = self.segments[0].start_s
        if point is None:
            return first_s if self.playlist.ended or self.playlist.event else self.latest_start_s
        time_s = point.offset_s + (self.end_s if point.offset_s < 0 else first_s)
        return time_s if point.precise and first_s <= time_s < self.end_s else self._at(time_s + 1e-6).start_s

    def following(self, cursor: Cursor) -> Segment | None:
        """The segment to play next. By slot on a shared grid, since rungs round their durations apart."""
        segments, previous = self.segments, cursor.previous
        if self.playlist.part_hold_back_s or (previous and previous.part is not None):
            return self._following_with_parts(cursor)
        if previous:
            for at in previous.index - segments[0].index, self._position(previous.start_s + previous.duration_s / 2):
                if 0 <= at < len(segments) and _same_slot(segments[at], previous):
                    return segments[at + 1] if at + 1 < len(segments) else None
        if (previous or cursor.time_s) and cursor.time_s + ROUNDING_S >= self.end_s:
            return None
        return self._at(cursor.time_s + ROUNDING_S) if cursor.time_s or self.was_live else segments[0]

    def _following_with_parts(self, cursor: Cursor) -> Segment | None:
        """A whole segment where that will do, since it takes one request."""
        if (time_s := cursor.time_s + ROUNDING_S) >= self.end_s:
            return None
        segment = self._at(time_s)
        is_begun = cursor.previous is not None and time_s > segment.start_s + 2 * ROUNDING_S
        if not segment.parts or not (segment.is_open or is_begun):
            return segment
        return segment.part_at(time_s if is_begun else segment.start_s)

    def between(self, from_s: float, to_s: float) -> tuple[Segment, ...]:
        near = self.segments[self._position(from_s) : self._position(to_s) + 1]
        return tuple(each for each in near if each.start_s < to_s and each.end_s > from_s)

    def update(self, playlist: MediaPlaylist | None, now_s: float, reference: "Track | None" = None) -> None:
        """Take a reload of a live playlist. None stands for one that was empty or could not be parsed."""
        old = self.playlist
        if playlist:
            self.playlist = self._placed(playlist, now_s, None if reference is self else reference)
        last, old_last = self.segments[-1], old.segments[-1]
        grew = last.index != old_last.index or (old_last.is_open and last.duration_s != old_last.duration_s)
        self._grown_s = now_s if grew else self._grown_s
        # Counted in reloads and not by the clock, so that an outage does not pass for the stream's end.
        self._unchanged_s = 0.0 if grew else self._unchanged_s + self._pace_s / 2
        self.loaded_s = now_s

    def correct(self, error_s: float) -> bool:
        """Media timestamps put its segments this much later than it does. Returns whether it has moved."""
        step_s, self.aligned = mean_duration_s(self.playlist), True
        if not step_s / 4 < abs(error_s) <= MAX_CORRECTION_TARGETS * self.playlist.target_s:
            return False
        self.playlist = shifted(self.playlist, round(error_s / step_s), error_s)
        return True

    def _placed(self, playlist: MediaPlaylist, now_s: float, reference: "Track | None") -> MediaPlaylist:
        old = self.playlist
        update = classify(playlist, old, now_s - self.loaded_s, self._rejected)
        self._rejected = playlist if update is Update.OLD_COPY else None
        if reference and self._has_lost_its_place(playlist, update, reference):
            return self._aligned_with(reference, playlist, now_s)
        match update:
            case Update.CONTINUED:
                return _continued(playlist, old)
            case Update.OLD_COPY:
                return old
            case Update.RESTARTED:
                self.restarts += 1
                first, *rest = shifted(playlist, old.segments[-1].index + 1, self.end_s).segments
                return replace(playlist, segments=(replace(first, discontinuity=True), *rest))

    def _has_lost_its_place(self, playlist: MediaPlaylist, update: Update, reference: "Track") -> bool:
        """Whether its own numbers no longer tell how far the stream has gone."""
        old = self.playlist
        slid = playlist.sequence - old.sequence
        changed = slid != 0 or len(playlist.segments) != len(old.segments) or update is Update.RESTARTED
        if reference.restarts > self.restarts:
            return changed
        return update is Update.CONTINUED and (slid > len(old.segments) or (changed and self.stalled))

    def _aligned_with(self, reference: "Track", playlist: MediaPlaylist, now_s: float) -> MediaPlaylist:
        placed, self.aligned = align(playlist, reference.playlist, max(0.0, now_s - reference.loaded_s))
        self.restarts = reference.restarts
        return placed

    def _position(self, time_s: float) -> int:
        return max(0, bisect_right(self.segments, time_s, key=lambda segment: segment.start_s) - 1)

    def _at(self, time_s: float) -> Segment:
        return self.segments[self._position(time_s)]


def _same_slot(a: Segment, b: Segment) -> bool:
    same_length = abs(a.duration_s - b.duration_s) <= SAME_GRID_SHARE * a.duration_s
    return same_length and abs(a.start_s - b.start_s) <= a.duration_s / 4


def _continued(playlist: MediaPlaylist, old: MediaPlaylist) -> MediaPlaylist:
    """Within one playlist, a sequence number always means the same segment."""
    slid = playlist.sequence - old.sequence
    if slid < 0:
        start_s = old.segments[0].start_s - playlist.segments[-slid].start_s
    elif slid < len(old.segments):
        start_s = old.segments[slid].start_s
    else:
        start_s = old.segments[-1].end_s + (slid - len(old.segments)) * mean_duration_s(old)
    return shifted(playlist, old.segments[0].index + slid, start_s)
