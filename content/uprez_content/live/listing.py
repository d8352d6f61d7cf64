"""A show's playlists, manifest and hints, from its journal's entries."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from uprez_content.live.journal import Entry, Score
from uprez_content.live.settings import Grid
from uprez_content.networks.catalog import scale_for
from uprez_content.title.hints import GAIN_TICKS, RungHints, hints_to_bytes
from uprez_content.title.playlists import (
    MEDIA_PLAYLIST_NAME,
    PARTS_PLAYLIST_NAME,
    WINDOW_PLAYLIST_NAME,
    DeclaredRung,
    Ending,
    ListedPart,
    LivePlace,
    PartsControl,
    WrittenRung,
    WrittenSegment,
    media_playlist,
)

SEGMENTS_WITH_PARTS = 3
LEAST_LISTED_SEGMENTS = 4
"""RFC 8216 §6.2.2: a live playlist lasts at least three target durations."""


@dataclass(frozen=True, order=True)
class Numbering:
    """The least that a playlist may begin with. RFC 8216 §6.2.2: neither number falls, whatever became of a show."""

    sequence: int = 0
    period: int = 0


def numbering_in(folder: Path, is_going_on: bool) -> Numbering:
    """From the playlists there: where they begin now, or for a new show where they end."""
    found = [Numbering()]
    for name in (MEDIA_PLAYLIST_NAME, WINDOW_PLAYLIST_NAME, PARTS_PLAYLIST_NAME):
        for text in (path.read_bytes() for path in folder.glob(f"*/{name}") if path.is_file()):
            if first := re.search(rb"MEDIA-SEQUENCE:([0-9]{1,9})\n.*-SEQUENCE:([0-9]{1,9})\n#UPREZ-START", text):
                segments, periods = (text.count(tag) + 1 for tag in (b"#EXTINF:", b"#EXT-X-DISCONTINUITY\n"))
                steps = (0, 0) if is_going_on else (segments, periods)
                found.append(Numbering(int(first[1]) + steps[0], int(first[2]) + steps[1]))
    return max(found)


@dataclass(frozen=True)
class Listing:
    rungs: Sequence[DeclaredRung]
    grid: Grid
    hold_back_s: float
    window_s: float
    numbering: Numbering = Numbering()

    def window(self, entries: Sequence[Entry]) -> Sequence[Entry]:
        """The last entries, which viewers can go back to."""
        first, duration_s, least_s = len(entries), 0.0, (LEAST_LISTED_SEGMENTS - 1) * self._target_s
        while first and duration_s < max(self.window_s, least_s):
            if first < len(entries) and entries[first - 1].sequence < self.numbering.sequence:
                break
            first -= 1
            duration_s += self._duration_s(entries[first].frames) if entries[first].sizes_bytes else 0
        return entries[first:]

    @property
    def _target_s(self) -> int:
        return max(1, math.floor(self.grid.segment_s + 0.5))

    def _duration_s(self, frames: int) -> float:
        return float(frames / self.grid.fps)

    def _uri(self, rung: int, entry: Entry, name: str) -> str:
        return (
            name if entry.fallback_rungs[rung] == rung else f"../{self.rungs[entry.fallback_rungs[rung]].name}/{name}"
        )

    def _segment(self, rung: int, entry: Entry, with_parts: bool = False) -> WrittenSegment:
        step = self.grid.part_frames
        parts = [
            ListedPart(
                self._uri(rung, entry, entry.part_name(at // step)), self._duration_s(min(step, entry.frames - at))
            )
            for at in range(0, entry.frames if with_parts else 0, step)
        ]
        uri = self._uri(rung, entry, entry.file_name) if entry.sizes_bytes else None
        init_uri = self._uri(rung, entry, entry.inits[rung])
        place = LivePlace(entry.sequence, entry.date_s, entry.period, self._duration_s(entry.start), parts)
        return WrittenSegment(
            uri, self._duration_s(entry.frames), entry.sizes_bytes[rung] if uri else 0, init_uri, place
        )

    def playlist(self, rung: int, entries: Sequence[Entry], ending: Ending = None) -> str:
        return media_playlist([self._segment(rung, entry) for entry in entries], self._target_s, ending=ending)

    def lines_after_first(self, rung: int, entries: Sequence[Entry]) -> str:
        """What the other entries add to a playlist that ends with the first."""
        return self.playlist(rung, entries).removeprefix(self.playlist(rung, entries[:1]))

    def parts_playlist(self, rung: int, entries: Sequence[Entry], served_as: str) -> str:
        last = entries[-1]
        recent = last.sequence - SEGMENTS_WITH_PARTS
        segments = [
            self._segment(rung, each, each.sequence > recent and each.show_id == last.show_id) for each in entries
        ]
        coming = replace(last, sequence=last.sequence + 1).part_name(0) if last.sizes_bytes else None
        next_uri = self._uri(rung, last, coming or last.part_name(math.ceil(last.frames / self.grid.part_frames)))
        others = [f"../{each.name}/{served_as}" for at, each in enumerate(self.rungs) if at != rung]
        control = PartsControl(self.grid.part_s, max(self.hold_back_s, 3.01 * self.grid.part_s), next_uri, others)
        return media_playlist(segments, self._target_s, control, ending=None)

    def as_written(self, entries: Sequence[Entry]) -> list[WrittenRung]:
        """With their true rates."""
        return [
            WrittenRung(rung.name, rung.codecs, [self._segment(at, each) for each in entries], rung.size, rung.fps)
            for at, rung in enumerate(self.rungs)
        ]

    def hints(self, entries: Sequence[Entry]) -> bytes | None:
        """A segment that there was no time to measure goes by the one before it."""
        scores = next((entry.scores for entry in entries if entry.scores), None)
        if scores is None:
            return None
        filled = [scores := entry.scores or scores for entry in entries]
        return hints_to_bytes(
            [
                self._rung_hints(
                    at, entries, [each[entry.fallback_rungs[at]] for each, entry in zip(filled, entries, strict=True)]
                )
                for at in range(len(self.rungs))
            ]
        )

    def _rung_hints(self, rung: int, entries: Sequence[Entry], scores: Sequence[Score]) -> RungHints:
        origin, gain, strength = entries[0].start, list[int](), []
        for entry, score in zip(entries, scores, strict=True):
            gain += [score.gain] * (math.ceil((entry.start + entry.frames - origin) / GAIN_TICKS) - len(gain))
            strength.append((entry.start - origin, score.strength))
        return RungHints(
            [entry.sizes_bytes[rung] for entry in entries],
            [score.vmaf for score in scores],
            [score.vmaf_enhanced for score in scores],
            gain,
            strength if scale_for(self.rungs[rung].size) > 1 else [],
        )
