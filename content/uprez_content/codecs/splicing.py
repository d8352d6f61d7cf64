"""One audio stream whose stretches have different settings.

FFmpeg cannot change an encoder that is open, so each stretch has its own. An Opus decoder starts afresh when the mode
changes (RFC 6716 §4.5.2), just as the new encoder does. The stretches meet in pauses, and a short fade hides the join.
"""

import sys
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uprez_content.codecs.audio import AudioCodec, AudioEncoder, AudioPacket
from uprez_content.media.audio.samples import SAMPLE_RATE, Samples

FADE = SAMPLE_RATE // 100
DELAY = 312
"""The most samples by which an Opus packet lags what its encoder was given."""


class Stretch(NamedTuple):
    codec: AudioCodec
    rate_bps: int
    end_s: float

    @property
    def end(self) -> int:
        """In samples, at the edge of a packet."""
        return round(self.end_s * SAMPLE_RATE / self.codec.packet_samples) * self.codec.packet_samples


class SplicedEncoder:
    def __init__(self, stretches: Sequence[Stretch]) -> None:
        self._stretches = deque(stretches)
        self._position = 0
        self._begin()

    def _begin(self) -> None:
        stretch = self._stretches.popleft()
        self._encoder = AudioEncoder(stretch.codec, stretch.rate_bps)
        self._start = self._position
        self._end = stretch.end if self._stretches else sys.maxsize

    def encode(self, samples: Samples | None) -> list[AudioPacket]:
        if samples is None:
            return self._placed(self._encoder.encode(None))
        packets = []
        while len(samples):
            own, samples = np.split(samples, [min(len(samples), self._end - self._position)])
            packets += self._placed(self._encoder.encode(self._faded(own))) if len(own) else []
            self._position += len(own)
            if self._position == self._end:
                packets += self.encode(None)
                self._begin()
        return packets

    def _faded(self, samples: Samples) -> Samples:
        places = self._position + np.arange(len(samples))
        gains = np.clip(np.minimum(places - self._start, self._end - DELAY - places) / FADE, 0, 1)
        return np.asarray(np.rint(samples * gains[:, None]), np.int16)

    def _placed(self, packets: list[AudioPacket]) -> list[AudioPacket]:
        """On the stream's clock, and without the packet that only empties an encoder."""
        placed = (packet._replace(pts=packet.pts + self._start) for packet in packets)
        return [packet for packet in placed if packet.pts + DELAY < self._end]
