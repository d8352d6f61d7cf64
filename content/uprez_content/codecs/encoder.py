"""The one way to open a video encoder, and a decoder for what it makes. Codecs go by their names in the table."""

import contextlib
import os
import sys
from collections.abc import Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Protocol

import av
from av.container import OutputContainer

from uprez_content.codecs import h264
from uprez_content.codecs.table import CODECS
from uprez_content.media.frame import FULL_RANGE, LIMITED_RANGE, UNSPECIFIED, Size
from uprez_content.system.errors import InputError
from uprez_content.system.memory import release_freed_memory

SVT_LOG_FATAL = "0"
THREADS = Path("/proc/self/task")


class Colours(Protocol):
    """Primaries and transfer that are unspecified are those of the matrix's own standard."""

    @property
    def matrix(self) -> int: ...
    @property
    def primaries(self) -> int: ...
    @property
    def transfer(self) -> int: ...


def open_encoder(
    codec: str,
    size: Size,
    colours: Colours | None,
    fps: Fraction,
    options: Mapping[str, str],
    *,
    stream: av.VideoStream | None = None,
    global_header: bool = False,
    full_range: bool = False,
    pixel_format: str = "yuv420p",
    time_base: Fraction | None = None,
) -> av.VideoCodecContext:
    """By default it belongs to no container, and times are frame numbers. A `stream` is from `add_video_stream`."""
    encoder = av.CodecContext.create(CODECS[codec].encoder, "w") if stream is None else stream.codec_context
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width, encoder.height = size
    encoder.pix_fmt = pixel_format
    encoder.framerate = fps
    encoder.time_base = time_base or 1 / fps
    encoder.bit_rate = 0
    encoder.options = h264.repeatable(options) if codec == "h264" else dict(options)
    if global_header:
        encoder.flags |= av.codec.context.Flags.global_header
    if colours:
        encoder.colorspace = colours.matrix
        encoder.color_primaries = colours.matrix if colours.primaries == UNSPECIFIED else colours.primaries
        encoder.color_trc = colours.matrix if colours.transfer == UNSPECIFIED else colours.transfer
        encoder.color_range = FULL_RANGE if full_range else LIMITED_RANGE
    try:
        with _svt_contained() if codec == "av1" else contextlib.nullcontext():
            encoder.open()
    except av.FFmpegError as error:
        raise InputError(f"{encoder.name} cannot encode {size[0]}x{size[1]}: {error.strerror}") from error
    return encoder


def add_video_stream(container: OutputContainer, codec: str, fps: Fraction) -> av.VideoStream:
    stream = container.add_stream(CODECS[codec].encoder, fps)
    assert isinstance(stream, av.VideoStream)
    if (tag := CODECS[codec].mp4_tag) and container.format.name != "matroska":
        stream.codec_context.codec_tag = tag
    return stream


def open_decoder(codec: str, extradata: bytes | None = None) -> av.VideoCodecContext:
    decoder = av.CodecContext.create(CODECS[codec].decoder, "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.extradata = extradata
    decoder.thread_count = 1
    return decoder


class TrackEncoder:
    """An encoder in no file. A muxer copies the decoder's configuration from its `stream`."""

    def __init__(self, codec: str, size: Size, colours: Colours, fps: Fraction, options: Mapping[str, str]) -> None:
        self.codec = codec
        self._holder = av.open("unused", "w", format="null")
        open_encoder(
            codec, size, colours, fps, options, stream=add_video_stream(self._holder, codec, fps), global_header=True
        )
        self._holder.start_encoding()  # only this puts the configuration where a template is read from

    @property
    def stream(self) -> av.VideoStream:
        return self._holder.streams.video[0]

    def open_decoder(self) -> av.VideoCodecContext:
        return open_decoder(self.codec, self.stream.codec_context.extradata)

    def close(self) -> None:
        """Free the encoder now: it is in a cycle with its container, and holds hundreds of megabytes."""
        self._holder.close()
        release_freed_memory()


@contextlib.contextmanager
def _svt_contained() -> Iterator[None]:
    """SVT-AV1 prints its settings on stderr. Run as root on Linux, it also gives the calling thread and its own
    real-time priority, which starves everything else on the machine and defeats `nice`.
    """
    os.environ.setdefault("SVT_LOG", SVT_LOG_FATAL)
    if sys.platform != "linux" or not THREADS.is_dir():
        yield
        return
    policy, priority, others = os.sched_getscheduler(0), os.sched_getparam(0), set(THREADS.iterdir())
    try:
        yield
    finally:
        for thread in [0, *(int(entry.name) for entry in set(THREADS.iterdir()) - others)]:
            with contextlib.suppress(OSError):  # the thread has ended
                if os.sched_getscheduler(thread) == os.SCHED_FIFO:
                    os.sched_setscheduler(thread, policy, priority)
