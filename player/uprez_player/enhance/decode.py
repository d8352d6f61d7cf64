"""Decode one segment. Its frames depend on its bytes alone, which is what lets `measure` rebuild them."""

import contextlib
import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import av

from uprez_content.errors import InputError, StreamError
from uprez_content.hiding.container import MAGIC as HIDDEN_MAGIC
from uprez_content.hiding.motion import Segment as HiddenSegment
from uprez_content.hiding.sound import CONFIGURATION, unpack_sound
from uprez_content.media.audio import Resampler, Samples
from uprez_content.media.clean import Cleaner, Look
from uprez_content.media.frame import Frame

# Formats such as concat or hls would let a segment name a local file.
DEMUXER_OPTIONS = {"format_whitelist": "mov,mpegts,aac,mp3,ac3,eac3"}
MAX_PIXELS = 4096 * 2304
DEFAULT_FRAME_S = 1 / 30


@dataclass(frozen=True)
class Sound:
    codec: str
    configuration: bytes | None
    packets: list[tuple[float, bytes]]
    """Each with its time."""


class Opened(Protocol):
    """A segment whose packets have been read. Times are those of the stream's own clock."""

    first_s: float
    frame_s: float
    end_s: float
    sound: Sound | None

    def frames(self) -> Iterator[tuple[float, Frame]]: ...


def open_segment(data: bytes) -> Opened:
    return _Hidden(data) if data.startswith(HIDDEN_MAGIC) else Demuxed(data)


class _Hidden:
    """A segment of the hiding variant."""

    def __init__(self, data: bytes) -> None:
        try:
            self._segment = HiddenSegment(data)
        except InputError as error:
            raise StreamError(str(error)) from error
        timing, packets = self._segment.timing, list(unpack_sound(self._segment.sound))
        self.frame_s, self.first_s = float(1 / timing.fps), float(timing.first_frame / timing.fps)
        self.end_s = self.first_s + timing.frames * self.frame_s
        self.sound = Sound("aac", CONFIGURATION, packets) if packets else None

    def frames(self) -> Iterator[tuple[float, Frame]]:
        try:
            yield from ((self.first_s + at * self.frame_s, frame) for at, frame in enumerate(self._segment.frames()))
        except InputError as error:
            raise StreamError(str(error)) from error


class Demuxed:
    def __init__(self, data: bytes) -> None:
        try:
            self._container = av.open(
                io.BytesIO(data), "r", container_options=dict(DEMUXER_OPTIONS), metadata_errors="replace"
            )
            packets = [packet for packet in self._container.demux() if packet.size and packet.pts is not None]
        except av.FFmpegError as error:
            raise StreamError("it is not MP4 or MPEG-TS video") from error
        video = next((stream for stream in self._container.streams.video if stream.codec_context), None)
        audio = next((stream for stream in self._container.streams.audio if stream.codec_context), None)
        self._packets = [packet for packet in packets if packet.stream is video]
        heard = [(float((p.pts or 0) * p.time_base), bytes(p)) for p in packets if p.stream is audio]
        self.sound = Sound(audio.codec_context.name, audio.codec_context.extradata, heard) if audio else None
        if video is None or not self._packets:
            raise StreamError("it has no video")
        self._video = video
        times = sorted(float((packet.pts or 0) * packet.time_base) for packet in self._packets)
        self.first_s = times[0]
        own_s = float((self._packets[0].duration or 0) * self._packets[0].time_base) or DEFAULT_FRAME_S
        self.frame_s = (times[-1] - times[0]) / (len(times) - 1) if times[-1] > times[0] else own_s
        self.end_s = times[-1] + self.frame_s

    def frames(self) -> Iterator[tuple[float, Frame]]:
        """Each with its time from the stream's own clock. Damaged packets are skipped."""
        codec, time_base = self._video.codec_context, self._video.time_base
        assert time_base is not None
        codec.thread_count = 1
        codec.options = {"max_pixels": str(MAX_PIXELS)}
        cleaner: Cleaner | None = None
        for packet in [*self._packets, None]:
            with contextlib.suppress(av.FFmpegError):
                for picture in codec.decode(packet):
                    picture.time_base = time_base
                    cleaner = cleaner or Cleaner(Look.of(picture, self._video.sample_aspect_ratio), time_base)
                    yield from cleaner.push(picture)
        if cleaner:
            yield from cleaner.flush()


class SoundDecoder:
    """Lives across segments: AAC frames overlap, so a new decoder for each would click."""

    def __init__(self) -> None:
        self._codec: av.AudioCodecContext | None = None
        self._resampler = Resampler()

    def decode(self, sound: Sound) -> Iterator[tuple[float, Samples]]:
        if self._codec is None or (self._codec.name, self._codec.extradata) != (sound.codec, sound.configuration):
            codec = av.CodecContext.create(sound.codec, "r")
            assert isinstance(codec, av.AudioCodecContext)
            codec.extradata, self._codec = sound.configuration, codec
        for time_s, packet in sound.packets:
            with contextlib.suppress(av.FFmpegError):
                for frame in self._codec.decode(av.Packet(packet)) if packet else ():
                    yield time_s, self._resampler.convert(frame)
