"""Tell whether an audio track has anything to hear, without decoding all of it."""

import av
import numpy as np

AUDIBLE_LEVEL = 10 ** (-60 / 20)
"""Of full scale, as a root mean square. The hiss of an input with no microphone lies below it."""
AUDIBLE_S, AUDIBLE_SHARE = 0.1, 0.02
"""Less than both of these is a click."""
OPENING_PACKETS = 512
RUN_PACKETS, RUN_EVERY = 4, 32
"""After the opening, runs of packets stand for the rest. A packet alone may decode to silence, as MP3's does."""


class Hearing:
    def __init__(self) -> None:
        self._heard_s = 0.0

    def wants(self, packet_number: int) -> bool:
        is_sampled = packet_number < OPENING_PACKETS or packet_number % RUN_EVERY < RUN_PACKETS
        return is_sampled and self._heard_s < AUDIBLE_S

    def add(self, packet_number: int, frame: av.AudioFrame) -> None:
        if frame.samples and _level(frame) > AUDIBLE_LEVEL:
            weight = 1 if packet_number < OPENING_PACKETS else RUN_EVERY / RUN_PACKETS
            self._heard_s += weight * frame.samples / frame.sample_rate

    def is_silent(self, length_s: float) -> bool:
        return self._heard_s < min(AUDIBLE_S, AUDIBLE_SHARE * length_s)


def _level(frame: av.AudioFrame) -> float:
    """Of the loudest channel, less any constant offset."""
    if frame.format.name != "flt":  # interleaved, since PyAV cannot turn eight or more planes into an array
        [frame] = av.AudioResampler("flt").resample(frame)
    return float(np.nan_to_num(frame.to_ndarray().reshape(frame.samples, -1)).std(axis=0, dtype=np.float64).max())
