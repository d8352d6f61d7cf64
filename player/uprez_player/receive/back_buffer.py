"""Segments near the playhead, so that a short seek downloads no video again."""

from uprez_player.receive.buffer import Received
from uprez_player.receive.hls.track import ROUNDING_S

KEPT_AROUND_S = 60.0
KEPT_BYTES = 64 << 20


class BackBuffer:
    def __init__(self) -> None:
        self.segments: list[Received] = []

    def clear(self) -> None:
        self.segments = []

    def at(self, time_s: float) -> Received | None:
        return next((r for r in self.segments if r.segment.start_s <= time_s + ROUNDING_S < r.segment.end_s), None)

    def first_part_of(self, part: Received) -> Received | None:
        key = part.segment.index, 0, part.rung
        return next((r for r in self.segments if (r.segment.index, r.segment.part, r.rung) == key), None)

    def add(self, received: Received, playhead_s: float) -> None:
        near = (held for held in self.segments if abs(held.segment.end_s - playhead_s) < KEPT_AROUND_S)
        self.segments = [*near, received]
        while sum(held.held_bytes for held in self.segments) > KEPT_BYTES:
            self.segments = self.segments[1:]
