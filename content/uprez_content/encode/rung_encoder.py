"""The video encoder of a rung, for a file or a show. Times are in ticks: a title has `fps` of them a second."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import av
from av.video.frame import PictureType

from uprez_content.codecs.encoder import Colours, TrackEncoder
from uprez_content.codecs.families import FAMILIES, CodecFamily
from uprez_content.codecs.h264 import SCREEN_REORDERED_TICKS, without_sei
from uprez_content.codecs.tuning import UNTUNED, ContentTuning
from uprez_content.media.frame import Frame, Size
from uprez_content.media.scale import sharpen
from uprez_content.media.video.picture_format import PictureFormat


class VideoPacket(NamedTuple):
    data: bytes
    pts: int
    dts: int
    ticks: int
    """Until the next packet is decoded. That is how long its frame is shown, since only equal frames are reordered."""
    is_keyframe: bool


class RungEncoder(TrackEncoder):
    """It begins at the tick `first`, so that its packets can follow another encoder's."""

    def __init__(
        self,
        codec: str,
        size: Size,
        colours: Colours,
        fps: Fraction,
        options: Mapping[str, str],
        first: int = 0,
        sharpening: float = 0.0,
        reordered_ticks: int = 1,
    ) -> None:
        """Frames of up to `reordered_ticks` may be B-frames."""
        super().__init__(codec, size, colours, fps, options)
        self._reorder_frames = FAMILIES[codec].reorder_frames
        self._sharpening = sharpening
        self._reordered_ticks = reordered_ticks
        self._first = self._position = first
        self._waiting: deque[tuple[int, int]] = deque()
        """The start and the ticks of each frame that has yet to come out."""

    def encode(self, frame: Frame, ticks: int = 1, next_ticks: int = 1) -> list[VideoPacket]:
        """The frame lasts so many ticks, and the one after it `next_ticks`."""
        picture = sharpen(frame, self._sharpening).to_av()
        picture.pts = self._position
        # MP4 takes durations from the order of decoding, so only frames of one length may be coded out of turn.
        if self._reorder_frames and self._position > self._first and not next_ticks == ticks <= self._reordered_ticks:
            picture.pict_type = PictureType.P
        self._waiting.append((self._position, ticks))
        self._position += ticks
        return list(self._packets(picture))

    def flush(self) -> Iterator[VideoPacket]:
        """Ends the stream. Seconds of work may be left, so the packets come as they are made."""
        return self._packets(None)

    def _packets(self, picture: av.VideoFrame | None) -> Iterator[VideoPacket]:
        for packet in self.stream.codec_context.encode_lazy(picture):
            assert packet.pts is not None
            start, ticks = self._waiting.popleft()
            data = without_sei(bytes(packet)) if self.codec == "h264" and packet.is_keyframe else bytes(packet)
            yield VideoPacket(data, packet.pts, start - self._reorder_frames, ticks, packet.is_keyframe)


@dataclass(frozen=True)
class VideoCoding:
    """All that the encodes of a file's rung have in common."""

    family: CodecFamily
    preset: str
    size: Size
    source: PictureFormat
    fps: Fraction
    keyframe_interval: int
    content: ContentTuning = UNTUNED

    @property
    def name(self) -> str:
        """Among the codings of one source."""
        tuning = ",".join(f"{value:g}" for value in self.content)
        return f"{self.family.name} {self.preset} {self.size[0]}x{self.size[1]} ({tuning})"

    @property
    def cores(self) -> float:
        return self.family.cores(self.preset, self.size, self.fps)

    @property
    def memory_bytes(self) -> int:
        return self.family.memory_bytes(self.preset, self.size, self.content.screen)

    def open(self, crf: float, cap_bps: int | None = None, first: int = 0) -> RungEncoder:
        options = self.family.options(
            crf, self.keyframe_interval, cap_bps, self.preset, self.content.screen, self.content.sparse
        )
        sharpening = self.content.sharpening_at(crf, self.family)
        reordered_ticks = SCREEN_REORDERED_TICKS if self.content.screen else 1
        return RungEncoder(
            self.family.name, self.size, self.source, self.fps, options, first, sharpening, reordered_ticks
        )
