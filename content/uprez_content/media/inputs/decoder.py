"""Decode a live input's packets to frames of one format, and to audio samples, each with the source's own time."""

import contextlib
import errno
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import av
from av.container import InputContainer

from uprez_content.media.audio.samples import SAMPLE_RATE, Resampler, Samples
from uprez_content.media.demux.container import read_packets
from uprez_content.media.frame import Frame
from uprez_content.media.inputs.devices import AGAIN_AFTER_S
from uprez_content.media.pyav import as_fraction
from uprez_content.media.video.normalise import Normaliser
from uprez_content.media.video.picture_format import PictureFormat

MAX_PIXELS = 4096 * 2304
THREADED_PIXELS = 1920 * 1088
"""Threads that decode whole frames add delay, so only larger pictures get them."""


class InputDecoder:
    """Outlives a connection, so that every later one is brought to the same picture format."""

    def __init__(self, picture_format: PictureFormat | None, is_timed_by_arrival: bool) -> None:
        self.picture_format = picture_format
        self._is_timed_by_arrival = is_timed_by_arrival

    def decode(
        self, packets: Iterable[Any], streams: Sequence[Any], frame_s: float
    ) -> Iterator[tuple[float, Frame | Samples]]:
        """The video is the first of the `streams`. A frame with no time comes `frame_s` after the one before."""
        codec = streams[0].codec_context
        codec.thread_type = "AUTO"
        codec.thread_count = 0 if codec.width * codec.height > THREADED_PIXELS else 1
        codec.options = {"max_pixels": str(MAX_PIXELS)}
        normaliser = None
        resampler = Resampler()
        video_s = audio_s = 0.0
        for number, decoded in enumerate(_frames(packets, streams)):
            stated_s = time.monotonic() if self._is_timed_by_arrival else decoded.time
            if isinstance(decoded, av.AudioFrame):
                samples = resampler.convert(decoded)
                audio_s = audio_s if stated_s is None else stated_s
                yield audio_s, samples
                audio_s += len(samples) / SAMPLE_RATE
            else:
                normaliser = normaliser or Normaliser(self._format_for(decoded, streams[0]))
                video_s = video_s + frame_s if stated_s is None else stated_s
                decoded.pts = number
                yield from normaliser.push(decoded, video_s, as_fraction(codec.sample_aspect_ratio))
        yield from normaliser.flush() if normaliser else ()

    def _format_for(self, picture: av.VideoFrame, stream: av.VideoStream) -> PictureFormat:
        own = PictureFormat.of_stream(picture, stream)
        kept = self.picture_format = self.picture_format or own
        return replace(own, size=kept.size, matrix=kept.matrix, primaries=kept.primaries, transfer=kept.transfer)


def live_packets(container: InputContainer, streams: Sequence[Any]) -> Iterator[Any]:
    while True:
        try:
            yield from read_packets(container, *streams)
            return
        except BlockingIOError:  # some cameras do not wait for their next frame
            time.sleep(AGAIN_AFTER_S)
        except OSError as error:
            if error.errno != errno.EIO or container.duration:
                raise
            return  # FFmpeg's word for the end of an HTTP response that stated no length


def _frames(packets: Iterable[Any], streams: Sequence[Any]) -> Iterator[Any]:
    """Damaged packets are skipped, as at the start of a stream that is joined between keyframes."""
    for packet in packets:
        with contextlib.suppress(av.FFmpegError):
            yield from packet.decode()
    for stream in streams:
        with contextlib.suppress(av.FFmpegError):
            for frame in stream.codec_context.decode(None):
                frame.time_base = stream.time_base
                yield frame
