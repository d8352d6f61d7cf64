"""Decode one segment. Its frames depend on its bytes alone, which is what lets `measure` rebuild them."""

import contextlib
import io
from collections.abc import Iterator

import av

from uprez_content.errors import StreamError
from uprez_content.media.audio import Resampler, Samples
from uprez_content.media.clean import Cleaner, Look
from uprez_content.media.frame import Frame

# Formats such as concat or hls would let a segment name a local file.
DEMUXER_OPTIONS = {"format_whitelist": "mov,mpegts,aac,mp3,ac3,eac3"}
MAX_PIXELS = 4096 * 2304
DEFAULT_FRAME_S = 1 / 30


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
        self.audio = next((stream for stream in self._container.streams.audio if stream.codec_context), None)
        self._packets = [packet for packet in packets if packet.stream is video]
        self.audio_packets = [packet for packet in packets if packet.stream is self.audio]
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

    def decode(self, demuxed: Demuxed) -> Iterator[tuple[float, Samples]]:
        if demuxed.audio is None:
            return
        own = demuxed.audio.codec_context
        if self._codec is None or (self._codec.name, self._codec.extradata) != (own.name, own.extradata):
            codec = av.CodecContext.create(own.name, "r")
            assert isinstance(codec, av.AudioCodecContext)
            codec.extradata, self._codec = own.extradata, codec
        for packet in demuxed.audio_packets:
            with contextlib.suppress(av.FFmpegError):
                for frame in self._codec.decode(packet):
                    yield float((packet.pts or 0) * packet.time_base), self._resampler.convert(frame)
