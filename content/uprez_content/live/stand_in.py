"""A still picture in the place of video that has not come, so that a show's audio goes on in every player."""

import contextlib
import io
from collections.abc import Sequence
from fractions import Fraction

import av
import numpy as np

from uprez_content.codecs.audio import AudioPacket
from uprez_content.codecs.families import CodecFamily
from uprez_content.encode.fragmenter import Fragmenter
from uprez_content.encode.rung_encoder import RungEncoder
from uprez_content.live import parts
from uprez_content.live.feed import FeedFormat
from uprez_content.live.ladder import HURRIED_PRESETS
from uprez_content.live.lesson import FIRST_CRFS, held_options
from uprez_content.media.audio.samples import SAMPLE_RATE
from uprez_content.media.frame import Frame, Size
from uprez_content.media.pyav import open_demuxer
from uprez_content.media.scale import resize
from uprez_content.title.manifest import REORDER_FRAMES
from uprez_content.title.writer import Fragment

BLANK_LEVEL = 32


def last_picture(init: bytes, segment: Sequence[bytes]) -> Frame | None:
    """Of a segment's first parts."""
    with (
        contextlib.suppress(av.FFmpegError, IndexError),
        open_demuxer(io.BytesIO(b"".join([init, *segment])), "mp4") as file,
    ):
        last = None
        for picture in file.decode(video=0):
            last = picture
        return Frame.from_av(last) if last else None
    return None


class StandIn:
    """One segment, from the tick `first` on."""

    def __init__(
        self, family: CodecFamily, size: Size, source: FeedFormat, init: bytes, picture: Frame | None, first: int
    ) -> None:
        self._fps = source.fps
        self._picture = resize(picture or Frame.from_luma(np.full(size[::-1], BLANK_LEVEL, np.uint8)), size)
        options = held_options(family, HURRIED_PRESETS[family], FIRST_CRFS[family])
        self._encoder = RungEncoder(family.name, size, source.picture_format, source.fps, options, first)
        self._init = open_demuxer(io.BytesIO(init), "mp4")
        self._fragmenter = Fragmenter(source.fps, self if self._init.streams.audio else None)
        self._fragmenter.configure(self._encoder)

    def part(self, head: bytes, frames: int) -> Fragment:
        """With the audio of a part's `head`."""
        shift = round(REORDER_FRAMES * SAMPLE_RATE / self._fps)
        audio = [AudioPacket(data, time - shift, length) for data, time, length in parts.audio_samples(head)]
        video = self._encoder.encode(self._picture, frames)
        init, data = self._fragmenter.mux(video, audio)
        return Fragment(init, data, Fraction(frames) / self._fps, video[0].is_keyframe)

    @property
    def stream(self) -> av.AudioStream:
        return self._init.streams.audio[0]

    def close(self) -> None:
        list(self._encoder.flush())
        self._encoder.close()
        self._init.close()
