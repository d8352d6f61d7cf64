"""Decoded audio, laid out on the playback timeline."""

import threading
from collections import deque

from uprez_content.media.audio.samples import SAMPLE_RATE, Samples, silence
from uprez_content.media.timestamps.clocks import AudioClock

KEPT_BEHIND_SAMPLES = 2 * SAMPLE_RATE


class AudioBuffer:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._chunks: deque[tuple[int, Samples]] = deque()
        self._clock = AudioClock(SAMPLE_RATE)
        self.end: int | None = None
        """The sample at which the audio known so far ends."""

    def add(self, time_s: float, samples: Samples) -> None:
        start = self._clock.place(time_s, len(samples))
        with self._lock:
            while self._chunks and self._chunks[-1][0] >= start:  # the newer audio wins, as after a discontinuity
                self._chunks.pop()
            self._chunks.append((start, samples))
            self.end = start + len(samples)

    def read(self, start: int, count: int) -> Samples:
        """Silence stands wherever there is no audio."""
        result = silence(count)
        with self._lock:
            for at, samples in self._chunks:
                if at >= start + count:
                    break
                first, last = max(at, start), min(at + len(samples), start + count)
                if first < last:
                    result[first - start : last - start] = samples[first - at : last - at]
        return result

    def forget_before(self, time_s: float) -> None:
        with self._lock:
            while self._chunks and self._chunks[0][0] < time_s * SAMPLE_RATE - KEPT_BEHIND_SAMPLES:
                self._chunks.popleft()
