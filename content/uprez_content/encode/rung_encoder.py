"""The video encoder of a ladder's rung."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av

from uprez_content.codecs.encoder import TrackEncoder
from uprez_content.codecs.families import H264, CodecFamily
from uprez_content.codecs.h264 import without_sei
from uprez_content.codecs.tuning import UNTUNED, ContentTuning
from uprez_content.media.frame import Frame, Size
from uprez_content.media.scale import sharpen
from uprez_content.media.video.normalise import PictureFormat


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

    @property
    def pixels(self) -> int:
        return self.size[0] * self.size[1]

    @property
    def cost(self) -> float:
        return self.family.cost(self.preset, self.size, self.fps)


class RungEncoder(TrackEncoder):
    """Times are frame numbers, from `first` on."""

    def __init__(self, coding: VideoCoding, crf: float, cap_bps: int | None = None, first: int = 0) -> None:
        self._family, self._frames_in, self._frames_out = coding.family, first, first
        self._sharpening = coding.content.sharpening_at(crf, coding.family)
        options = self._family.options(crf, coding.keyframe_interval, cap_bps, coding.preset, coding.content.screen)
        super().__init__(self._family.name, coding.size, coding.source, coding.fps, options)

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
