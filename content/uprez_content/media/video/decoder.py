"""Decode a video track's packets into pictures on the repaired timeline, for files and segments alike."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import av

from uprez_content.media.frame import Frame
from uprez_content.media.pyav import as_fraction
from uprez_content.media.timestamps.clocks import FrameClock
from uprez_content.media.video.normalise import Normaliser
from uprez_content.media.video.picture_format import PictureFormat

ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
"""WebM keeps alpha beside the packets, where FFmpeg's own decoders do not look."""


class Picture(NamedTuple):
    time_s: float
    picture: av.VideoFrame
    pixel_aspect: Fraction | None


def open_decoder(stream: av.VideoStream, with_alpha: bool, threaded: bool) -> av.VideoCodecContext:
    codec, name = stream.codec_context, ALPHA_DECODERS.get(stream.codec_context.name)
    tags = {key.lower(): value for key, value in stream.metadata.items()}
    if with_alpha and tags.get("alpha_mode") == "1" and name and name in av.codecs_available:
        created = av.CodecContext.create(name, "r")
        assert isinstance(created, av.VideoCodecContext)
        codec = created
    codec.thread_count, codec.thread_type = 0 if threaded else 1, "AUTO"
    return codec


class VideoDecoder:
    def __init__(self, clock: FrameClock, open_codec: Callable[[av.VideoStream], av.VideoCodecContext]) -> None:
        self.damaged: set[int] = set()
        """The numbers of the packets that were skipped."""
        self._clock, self._open_codec = clock, open_codec

    def pictures(self, packets: Iterable[tuple[int, av.Packet[Any]]]) -> Iterator[Picture]:
        """Each packet comes with its number in the track. One decoder serves until the codec changes."""
        codec, name = None, None
        for number, packet in packets:
            if codec is None or packet.stream.codec_context.name != name:
                yield from self._decode(codec, None) if codec else ()
                codec, name = self._open_codec(packet.stream), packet.stream.codec_context.name
            packet.pts, packet.dts = number, None  # the decoder passes it on to the picture that this packet starts
            yield from self._decode(codec, packet)
        yield from self._decode(codec, None) if codec else ()

    def _decode(self, codec: av.VideoCodecContext, packet: av.Packet[Any] | None) -> Iterator[Picture]:
        try:
            pictures = codec.decode(packet)
        except av.FFmpegError:
            self.damaged.add(-1 if packet is None or packet.pts is None else packet.pts)
            return
        for picture in pictures:
            if math.isnan(time_s := self._clock.time_s(picture.pts)):
                self.damaged.add(picture.pts or 0)
            else:
                yield Picture(time_s, picture, as_fraction(codec.sample_aspect_ratio))


def normalised(pictures: Iterable[Picture], picture_format: PictureFormat) -> Iterator[tuple[float, Frame]]:
    normaliser = Normaliser(picture_format)
    for number, (time_s, picture, pixel_aspect) in enumerate(pictures):
        picture.pts = number
        yield from normaliser.push(picture, time_s, pixel_aspect)
    yield from normaliser.flush()
