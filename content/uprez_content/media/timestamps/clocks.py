"""Hand the repaired times to what a decoder puts out."""

import math
from collections import deque

import numpy as np

from uprez_content.media.timestamps.repair import VideoTimes
from uprez_content.media.timestamps.stamps import REORDER_PACKETS

ROUNDING_S = 0.02
"""Audio timestamps that are off by less than this are rounding, not a gap."""
JITTER_S, JITTER_CHUNKS = 0.1, 8
"""Up to this they may be jitter, unless so many chunks before were steady, or were all off to the same side."""
STEADY_S = 0.003


class FrameClock:
    """Frames come in display order, each with the number of its packet. Their times always rise."""

    def __init__(self, times: VideoTimes) -> None:
        self._times = times
        self._frames_before = np.cumsum(~np.isnan(times.times_s)) - 1
        self._recent: deque[int] = deque(maxlen=REORDER_PACKETS)
        self._last_s = -math.inf

    def time_s(self, packet: int | None) -> float:
        self._last_s = float(self._times.times_s[packet]) if self._is_known(packet) else self._guess_s(packet)
        self._recent.append(packet or 0)
        return self._last_s

    def _is_known(self, packet: int | None) -> bool:
        return packet is not None and self._times.exact[packet] and self._times.times_s[packet] > self._last_s

    def _guess_s(self, packet: int | None) -> float:
        """The next time that no frame has taken."""
        display_s = self._times.display_s
        place = max(int(np.searchsorted(display_s, self._last_s, side="right")), self._least_place(packet))
        if place < len(display_s):
            return float(display_s[place])
        return max(self._last_s, float(display_s[-1])) + 1 / float(self._times.rate)

    def _least_place(self, packet: int | None) -> int:
        """A keyframe follows all that was decoded before it, so frames lost to damage or a seek shift nothing later."""
        if packet is None:
            return 0
        reordered = sum(other > packet for other in self._recent) if self._times.keyframe[packet] else -REORDER_PACKETS
        return int(self._frames_before[packet]) + reordered


class AnchoredClock(FrameClock):
    """Damage can put frames out of order. One that would take the next keyframe's time, and so push back every frame
    after it, gets NaN."""

    def __init__(self, times: VideoTimes) -> None:
        super().__init__(times)
        self._anchors = np.flatnonzero(times.keyframe & times.exact)

    def time_s(self, packet: int | None) -> float:
        if packet is not None and not self._is_known(packet) and self._would_reach_next_anchor(packet):
            return math.nan
        return super().time_s(packet)

    def _would_reach_next_anchor(self, packet: int) -> bool:
        place = int(np.searchsorted(self._anchors, packet, side="right"))
        return place < len(self._anchors) and self._guess_s(packet) >= self._times.times_s[self._anchors[place]]


class AudioClock:
    """Lays chunks of audio end to end, for as long as their timestamps allow it."""

    def __init__(self, sample_rate: int) -> None:
        self.end: int | None = None
        """The sample at which the last chunk ends."""
        self._sample_rate = sample_rate
        self._lateness_s: deque[float] = deque(maxlen=JITTER_CHUNKS)

    def place(self, time_s: float | None, samples: int) -> int:
        """The sample at which this chunk starts."""
        start = (self.end or 0) if time_s is None else round(time_s * self._sample_rate)
        if self.end is not None:
            late_s = (start - self.end) / self._sample_rate
            if abs(late_s) < ROUNDING_S or self._may_be_jitter(late_s):
                start = self.end
                self._lateness_s.append(late_s)
            else:
                self._lateness_s.clear()
        self.end = start + samples
        return start

    def _may_be_jitter(self, late_s: float) -> bool:
        recent_s = self._lateness_s
        if abs(late_s) >= JITTER_S or len(recent_s) < JITTER_CHUNKS:
            return abs(late_s) < JITTER_S
        was_steady = max(recent_s) - min(recent_s) < STEADY_S
        persists = all(abs(earlier_s) >= ROUNDING_S and earlier_s * late_s > 0 for earlier_s in recent_s)
        return not (was_steady or persists)
