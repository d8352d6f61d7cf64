"""Segments near the playhead, so that a short seek downloads nothing again."""

from typing import TypeVar

from uprez_player.receive.buffer import AudioSegment, Received
from uprez_player.receive.hls.playlist import Segment
from uprez_player.receive.hls.track import ROUNDING_S

KEPT_BEHIND_S, KEPT_AHEAD_S = 60.0, 180.0
KEPT_BYTES = 64 << 20
"""Of video, and of separate audio."""

_Held = TypeVar("_Held", Received, AudioSegment)


class BackBuffer:
    def __init__(self) -> None:
        self.segments: list[Received] = []
        """The last may still be arriving. It is there so that its subtitles need not wait."""
        self._audio: list[AudioSegment] = []

    def clear(self) -> None:
        self.segments, self._audio = [], []

    def at(self, time_s: float) -> Received | None:
        whole = (held for held in self.segments if held.until_s is None)
        return next((r for r in whole if r.segment.start_s <= time_s + ROUNDING_S < r.segment.end_s), None)

    def first_part_of(self, part: Received) -> Received | None:
        key = part.segment.index, 0, part.rung
        return next((r for r in self.segments if (r.segment.index, r.segment.part, r.rung) == key), None)

    def audio(self, segment: Segment) -> AudioSegment | None:
        return next((held for held in self._audio if held.segment == segment), None)

    def add(self, received: Received, playhead_s: float) -> None:
        self.segments = _with([held for held in self.segments if held.until_s is None], received, playhead_s)

    def add_audio(self, audio: AudioSegment, playhead_s: float) -> None:
        self._audio = _with(self._audio, audio, playhead_s)


def _with(held: list[_Held], new: _Held, playhead_s: float) -> list[_Held]:
    kept = [each for each in held if -KEPT_BEHIND_S < each.segment.end_s - playhead_s < KEPT_AHEAD_S] + [new]
    while sum(len(each.data) for each in kept) > KEPT_BYTES:
        del kept[0]
    return kept
