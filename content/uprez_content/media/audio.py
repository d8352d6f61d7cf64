"""Sound as uprez passes it around: 48 kHz stereo, 16-bit, samples x channels."""

from collections.abc import Iterator

import av
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.probe import VideoInfo, open_input, seek

SAMPLE_RATE = 48_000
RESYNC_SAMPLES = SAMPLE_RATE // 50
"""Timestamps that are off by less than this are rounding, not a gap."""
SEEK_MARGIN_S = 2.0

Samples = NDArray[np.int16]


def silence(count: int) -> Samples:
    return np.zeros((count, 2), np.int16)


def to_av(samples: Samples, position: int) -> av.AudioFrame:
    frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples).reshape(1, -1), format="s16", layout="stereo")
    frame.sample_rate, frame.pts = SAMPLE_RATE, position
    return frame


class Resampler:
    """Converts decoded audio of any rate and layout, even when they change midway."""

    def __init__(self) -> None:
        self._input: tuple[object, ...] = ()
        self._resampler = av.AudioResampler()

    def convert(self, frame: av.AudioFrame) -> Samples:
        kind = (frame.format.name, frame.layout.name, frame.sample_rate)
        if kind != self._input:
            self._input, self._resampler = kind, av.AudioResampler("s16", "stereo", SAMPLE_RATE)
        parts = [part.to_ndarray().reshape(-1, 2) for part in self._resampler.resample(frame)]
        return np.concatenate([silence(0), *parts], dtype=np.int16)


def aligned_audio(info: VideoInfo, from_s: float = 0.0) -> Iterator[Samples]:
    """The sound from this long after the first frame, without end: gaps, and all after the track, are silence."""
    position = 0
    with open_input(info.path) as container:
        assert info.audio_index is not None
        stream = container.streams[info.audio_index]
        assert isinstance(stream, av.AudioStream)
        if from_s > SEEK_MARGIN_S:
            seek(container, container.streams[info.video_index], info.start_s + from_s - SEEK_MARGIN_S)
        resampler, zero_s = Resampler(), info.start_s + from_s
        for packet in container.demux(stream):
            try:
                frames = stream.decode(packet)
            except av.FFmpegError:
                continue
            for frame in frames:
                late = 0 if frame.time is None else round((frame.time - zero_s) * SAMPLE_RATE) - position
                if position and abs(late) < RESYNC_SAMPLES:
                    late = 0
                for start in range(0, late, SAMPLE_RATE):
                    yield silence(min(SAMPLE_RATE, late - start))
                samples = resampler.convert(frame)[max(0, -late) :]
                position += max(0, late) + len(samples)
                yield samples
    while True:
        yield silence(SAMPLE_RATE)


class AudioCursor:
    """Hands out an endless sound in the amounts that keep it level with the video."""

    def __init__(self, chunks: Iterator[Samples], from_s: float = 0.0) -> None:
        self._chunks = chunks
        self._rest = silence(0)
        self.position = round(from_s * SAMPLE_RATE)

    def until(self, time_s: float) -> Samples:
        count = max(0, round(time_s * SAMPLE_RATE) - self.position)
        parts = [self._rest]
        while sum(map(len, parts)) < count:
            parts.append(next(self._chunks))
        joined = np.concatenate(parts) if len(parts) > 1 else self._rest
        self._rest = joined[count:]
        self.position += count
        return joined[:count]
