"""Encoders that belong to no file. Each has a `stream`, from which a muxer copies the decoder's configuration."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import av
import numpy as np

from uprez_content.media.audio import SAMPLE_RATE, Samples, to_av
from uprez_content.media.av1 import svt_contained
from uprez_content.media.codecs import H264, AudioCodec, CodecFamily
from uprez_content.media.frame import Frame, Size
from uprez_content.media.h264 import describe_picture, without_sei
from uprez_content.media.normalise import PictureFormat
from uprez_content.media.scale import sharpen


class AudioEncoder:
    """Every rate of a codec has the same configuration and packet grid, so one decoder runs on across a switch."""

    def __init__(self, codec: AudioCodec, rate_bps: int) -> None:
        self._holder = av.open("unused", "w", format="null")
        stream = self._holder.add_stream(codec.encoder, SAMPLE_RATE, dict(codec.options))
        assert isinstance(stream, av.AudioStream)
        self.stream = stream
        stream.codec_context.layout, stream.codec_context.bit_rate = "stereo", rate_bps
        stream.codec_context.flags |= av.codec.context.Flags.global_header
        self._holder.start_encoding()  # only this puts the decoder's configuration where a template is read from
        self._position = 0

    def encode(self, samples: Samples | None) -> list[av.Packet[av.AudioStream]]:
        frame = None if samples is None else to_av(samples, self._position)
        self._position += 0 if samples is None else len(samples)
        # A packet that ends at time zero only primes the decoder; without it, audio and video start together.
        return [packet for packet in self.stream.encode(frame) if (packet.pts or 0) + (packet.duration or 1) > 0]


class ContentTuning(NamedTuple):
    sharpening: float = 0.0
    """Coding blurs, and a little unsharp mask beforehand makes up for it. This much is for the family's usual CRF."""
    screen: bool = False
    """Text and flat drawings."""


UNTUNED = ContentTuning()
SCREEN = ContentTuning(screen=True)
SHRUNK, FULL_SIZE = ContentTuning(0.18), ContentTuning(0.12)
"""On the training footage these save 12% and 7% of the bits at equal VMAF-NEG, and cost 2% at equal PSNR."""


@dataclass(frozen=True)
class VideoCoding:
    """All that a rung's encodes have in common."""

    family: CodecFamily
    preset: str
    size: Size
    source: PictureFormat
    fps: Fraction
    keyframe_interval: int
    content: ContentTuning = UNTUNED

    def sharpening_at(self, crf: float) -> float:
        """A lower CRF blurs less."""
        return float(np.interp(crf, (min(self.family.log_rates), self.family.usual_crf), (0, self.content.sharpening)))


class VideoEncoder:
    """Times are frame numbers, from `first` on."""

    def __init__(self, coding: VideoCoding, crf: float, cap_bps: int | None = None, first: int = 0) -> None:
        self._family, self._frames_in, self._frames_out = coding.family, first, first
        self._sharpening = coding.sharpening_at(crf)
        options = self._family.options(crf, coding.keyframe_interval, cap_bps, coding.preset, coding.content.screen)
        self._holder = av.open("unused", "w", format="null")
        stream = self._holder.add_stream(self._family.encoder, coding.fps, options)
        assert isinstance(stream, av.VideoStream)
        codec = stream.codec_context
        codec.time_base = 1 / coding.fps
        codec.flags |= av.codec.context.Flags.global_header
        source = coding.source
        describe_picture(codec, coding.size, source.matrix, primaries=source.primaries, transfer=source.transfer)
        with svt_contained():
            self._holder.start_encoding()

    @property
    def stream(self) -> av.VideoStream:
        return self._holder.streams.video[0]

    def open_decoder(self) -> av.VideoCodecContext:
        decoder = av.CodecContext.create(self._family.decoder, "r")
        assert isinstance(decoder, av.VideoCodecContext)
        decoder.extradata, decoder.thread_count = self.stream.codec_context.extradata, 1
        return decoder

    def encode(self, frame: Frame | None) -> list[av.Packet[av.VideoStream]]:
        """`None` ends the stream."""
        picture = None if frame is None else sharpen(frame, self._sharpening).to_av()
        if picture is not None:
            picture.pts, self._frames_in = self._frames_in, self._frames_in + 1
        return [self._detached(packet) for packet in self.stream.encode(picture)]

    def encode_all(self, frames: Iterable[Frame]) -> list[av.Packet[av.VideoStream]]:
        return [packet for frame in frames for packet in self.encode(frame)] + self.encode(None)

    def _detached(self, packet: av.Packet[av.VideoStream]) -> av.Packet[av.VideoStream]:
        """A copy that does not keep the encoder alive, with a decoding time that runs on from an earlier encode's."""
        has_sei = self._family is H264 and packet.is_keyframe
        copy: av.Packet[Any] = av.Packet(without_sei(bytes(packet)) if has_sei else bytes(packet))
        copy.pts, copy.is_keyframe = packet.pts, packet.is_keyframe
        copy.dts = self._frames_out - self._family.reorder_frames
        self._frames_out += 1
        return copy

    def close(self) -> None:
        """Free the encoder now: it is in a cycle with its container, and holds hundreds of megabytes."""
        self._holder.close()
