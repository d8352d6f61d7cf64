"""The segment buffer and the playhead on a virtual clock."""

import math
from dataclasses import dataclass

FIRST_BATCH_S = 0.03
"""From a segment's arrival to its first frame."""


@dataclass
class Stretch:
    """A segment, or as much more of one as became playable at once."""

    start_s: float
    duration_s: float
    arrived_s: float
    played_s: float = math.inf
    stall_s: float = 0.0


class VirtualBuffer:
    def __init__(self, start_s: float) -> None:
        self.start_s = self.end_s = start_s
        self.stretches: list[Stretch] = []
        self._waiting: list[Stretch] = []
        """After it has run dry, until it has its reserve."""
        self._empty_s: float | None = None
        """When the rest will have played out."""

    def level_s(self, now_s: float) -> float:
        return 0.0 if self._empty_s is None else max(0.0, self._empty_s - now_s)

    @property
    def waiting_s(self) -> float:
        return sum(stretch.duration_s for stretch in self._waiting)

    def put(self, until_s: float, reserve_s: float, now_s: float) -> None:
        if until_s > self.end_s:
            self.stretches.append(Stretch(round(self.end_s, 6), until_s - self.end_s, now_s))
            self._waiting.append(self.stretches[-1])
            self.end_s = until_s
            if self.level_s(now_s) or self.waiting_s >= reserve_s:
                self.release(now_s)

    def release(self, now_s: float) -> None:
        for stretch in self._waiting:
            stretch.played_s = max(self._empty_s or 0, now_s + FIRST_BATCH_S)
            stretch.stall_s = 0.0 if self._empty_s is None else stretch.played_s - self._empty_s
            self._empty_s = stretch.played_s + stretch.duration_s
        self._waiting = []
