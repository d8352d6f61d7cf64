"""Audio channels: a layout for those that have none, and a downmix that keeps their loudness."""

import av
import numpy as np
from numpy.typing import NDArray

ASSUMED_LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 4: "quad", 5: "5.0", 6: "5.1", 7: "6.1", 8: "7.1"}
UNLABELLED = ("NONE", "UNSD", "UNK", "USR", "AMBI")
CEILING = 0.97
ATTACK_S, RELEASE_S = 0.005, 0.5
"""How long the limiter's gain would take to go the whole way down, and up."""


def usable_layout(layout: av.AudioLayout) -> str:
    """Of over eight unlabelled channels the first two are taken, and of ambisonics the one that hears all round."""
    names = [channel.name for channel in layout.channels]
    if not any(name.startswith(UNLABELLED) for name in names) and len(set(names)) == len(names):
        return layout.name
    return "mono" if names[0].startswith("AMBI") else ASSUMED_LAYOUTS.get(len(names), "stereo")


def labelled(frame: av.AudioFrame) -> av.AudioFrame:
    layout, count = usable_layout(frame.layout), frame.layout.nb_channels
    if layout == frame.layout.name or (frame.format.is_planar and count >= 8):  # PyAV cannot reach so many planes
        return frame
    copy = av.AudioFrame(frame.format.name, layout, frame.samples)
    kept, width = copy.layout.nb_channels, frame.format.bytes
    for source, target in zip(frame.planes, copy.planes, strict=False):
        shape = (frame.samples, 1 if frame.format.is_planar else count, width)
        samples = np.frombuffer(bytes(source), np.uint8, int(np.prod(shape))).reshape(shape)[:, :kept]
        target.update(samples.tobytes().ljust(target.buffer_size, b"\0"))
    copy.sample_rate, copy.pts = frame.sample_rate, frame.pts
    return copy


class Limiter:
    """A BS.775 downmix can exceed full scale. Turning all of it down instead would cost dialogue 7.6 dB."""

    def __init__(self, sample_rate: int) -> None:
        self._attack = 1 / (ATTACK_S * sample_rate)
        self._release = 1 / (RELEASE_S * sample_rate)
        self._gain = 1.0

    def apply(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        """Samples x channels. It adds no delay."""
        gains = CEILING / np.maximum(CEILING, np.abs(samples).max(1, initial=0), dtype=np.float64)
        if not len(samples) or (self._gain >= 1 and gains.min() >= 1):
            return samples
        steps = np.arange(len(gains))
        gains[0] = min(gains[0], self._gain + self._release)
        gains = np.minimum.accumulate(gains - self._release * steps) + self._release * steps
        gains = (np.minimum.accumulate(gains[::-1] - self._attack * steps) + self._attack * steps)[::-1]
        self._gain = float(gains[-1]) + 1e-9
        limited: NDArray[np.float32] = samples * gains[:, None].astype(np.float32)
        return limited
