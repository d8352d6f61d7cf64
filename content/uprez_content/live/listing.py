"""A show's playlists, manifest and hints, from its journal's entries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from uprez_content.live.journal import Entry, Score
from uprez_content.live.settings import Grid
from uprez_content.networks.catalog import scale_for
from uprez_content.title.hints import GAIN_TICKS, RungHints, hints_to_bytes
from uprez_content.title.playlists import (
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


@dataclass(frozen=True)
class Listing:
    rungs: Sequence[DeclaredRung]
    grid: Grid
    hold_back_s: float
    window_s: float

    def window(self, entries: Sequence[Entry]) -> Sequence[Entry]:
        """The last entries, which viewers can go back to."""
        first, duration_s, least_s = len(entries), 0.0, (LEAST_LISTED_SEGMENTS - 1) * self._target_s
        while first and duration_s < max(self.window_s, least_s):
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

    def parts_playlist(self, rung: int, entries: Sequence[Entry]) -> str:
        last = entries[-1]
        recent = last.sequence - SEGMENTS_WITH_PARTS
        segments = [
            self._segment(rung, each, each.sequence > recent and each.show_id == last.show_id) for each in entries
        ]
        coming = replace(last, sequence=last.sequence + 1).part_name(0) if last.sizes_bytes else None
        next_uri = self._uri(rung, last, coming or last.part_name(math.ceil(last.frames / self.grid.part_frames)))
        others = [each.name for at, each in enumerate(self.rungs) if at != rung]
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
