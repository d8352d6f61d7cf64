"""Audio as uprez passes it around: 48 kHz stereo, 16-bit, samples x channels."""

import logging
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, TypeVar
from weakref import WeakSet

import av
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.audio.channels import ASSUMED_LAYOUTS, Limiter, labelled
from uprez_content.media.demux.index import FileIndex
from uprez_content.media.demux.packets import timed_packets
from uprez_content.media.probe import VideoInfo
from uprez_content.media.timestamps.clocks import AudioClock
from uprez_content.media.tracks.listing import AudioTrack

SAMPLE_RATE = 48_000

Samples = NDArray[np.int16]
_Sample = TypeVar("_Sample", np.int16, np.float32)

logger = logging.getLogger(__name__)
_warned_of: WeakSet[FileIndex] = WeakSet()
"""The packager reads a track several times."""


def silence(count: int) -> Samples:
    return np.zeros((count, 2), np.int16)


def to_av(samples: Samples, position: int) -> av.AudioFrame:
    layout = ASSUMED_LAYOUTS[samples.shape[1]]
    frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples).reshape(1, -1), format="s16", layout=layout)
    frame.sample_rate, frame.pts = SAMPLE_RATE, position
    return frame


class FrameResampler:
    """Converts decoded audio of any rate and layout, even when they change midway."""

    def __init__(self, sample_format: str, layout: str, sample_rate: int) -> None:
        self._output = sample_format, layout, sample_rate
        self._input: tuple[object, ...] = ()
        self._resampler = av.AudioResampler()

    def convert(self, frame: av.AudioFrame) -> list[NDArray[Any]]:
        frame = labelled(frame)
        kind = (frame.format.name, frame.layout.name, frame.sample_rate)
        if kind != self._input:
            self._input, self._resampler = kind, av.AudioResampler(*self._output)
        return [part.to_ndarray() for part in self._resampler.resample(frame)]


class Resampler:
    """To the form in which uprez passes audio around."""

    def __init__(self) -> None:
        self._resampler = FrameResampler("s16", "stereo", SAMPLE_RATE)
        self._downmixer = FrameResampler("flt", "stereo", SAMPLE_RATE)  # in integers, FFmpeg scales BS.775's gains down
        self._limiter = Limiter(SAMPLE_RATE)

    def convert(self, frame: av.AudioFrame) -> Samples:
        if frame.layout.nb_channels > 2:
            mixed = [self._limiter.apply(part.reshape(-1, 2)) for part in self._downmixer.convert(frame)]
            return np.asarray(np.rint(np.concatenate([silence(0), *mixed]) * 32767), np.int16)
        parts = [part.reshape(-1, 2) for part in self._resampler.convert(frame)]
        return np.concatenate([silence(0), *parts], dtype=np.int16)


def aligned_audio(info: VideoInfo, from_s: float = 0.0) -> Iterator[Samples]:
    """The audio from this long after the first frame, without end: gaps, and all after the track, are silence."""
    assert info.audio_index is not None
    yield from _gapless(_decoded(info, info.audio_index, from_s), Resampler().convert, SAMPLE_RATE)
    while True:
        yield silence(SAMPLE_RATE)


def track_audio(
    info: VideoInfo,
    track: AudioTrack,
    from_s: float = 0.0,
    *,
    layout: str | None = None,
    sample_rate: int | None = None,
) -> Iterator[av.AudioFrame]:
    """Planar float frames from `from_s` to the track's end, with gaps as silence. `pts` counts samples from 0."""
    layout, sample_rate = layout or track.layout, sample_rate or track.sample_rate
    # Interleaved inside, since PyAV cannot turn eight or more planes into an array.
    resampler, channels = FrameResampler("flt", layout, sample_rate), av.AudioLayout(layout).nb_channels
    to_planar, position = av.AudioResampler("fltp"), 0

    def convert(frame: av.AudioFrame) -> NDArray[np.float32]:
        parts = [part.reshape(-1, channels) for part in resampler.convert(frame)]
        return np.concatenate([np.zeros((0, channels), np.float32), *parts])

    for samples in _gapless(_decoded(info, track.index, from_s), convert, sample_rate):
        frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), format="flt", layout=layout)
        frame.sample_rate, frame.time_base, frame.pts = sample_rate, Fraction(1, sample_rate), position
        position += len(samples)
        yield from to_planar.resample(frame)


def _decoded(info: VideoInfo, stream_index: int, from_s: float) -> Iterator[tuple[float | None, av.AudioFrame]]:
    """Each frame with its time after `from_s`, or None if it simply follows the one before."""
    damaged = 0
    for time_s, packet in timed_packets(info, stream_index, from_s):
        try:
            frames = packet.decode() if packet.stream.codec_context else []
        except av.FFmpegError:
            damaged += time_s > from_s
            continue
        for number, frame in enumerate(frames):
            assert isinstance(frame, av.AudioFrame)
            # A decoder that trims priming samples, or that lags a packet, moves the timestamp to match.
            moved = 0 if frame.pts is None or packet.pts is None else frame.pts - packet.pts
            moved_s = float(moved * packet.time_base)
            yield time_s + moved_s - from_s if number == 0 and abs(moved_s) < 1 else None, frame
    if damaged and info.index not in _warned_of:
        _warned_of.add(info.index)
        logger.warning("%s: skipped %d damaged audio packets", info.path, damaged)


def _gapless(
    frames: Iterator[tuple[float | None, av.AudioFrame]],
    convert: Callable[[av.AudioFrame], NDArray[_Sample]],
    sample_rate: int,
) -> Iterator[NDArray[_Sample]]:
    """Samples x channels from time zero, with holes filled and overlaps cut."""
    clock, position = AudioClock(sample_rate), 0
    for time_s, frame in frames:
        samples = convert(frame)
        start = clock.place(time_s, len(samples))
        for at in range(position, start, sample_rate):
            yield np.zeros((min(sample_rate, start - at), samples.shape[1]), samples.dtype)
        if start + len(samples) > max(position, start):
            yield samples[max(0, position - start) :]
        position = max(position, start + len(samples))


class AudioCursor:
    """Hands out endless audio in the amounts that keep it level with the video."""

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
