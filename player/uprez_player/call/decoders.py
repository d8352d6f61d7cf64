"""A call's decoders. A damaged or missing message costs its own frames, and no more."""

import contextlib

import av
import numpy as np

from uprez_content.media.audio.samples import Resampler, Samples, silence
from uprez_content.media.frame import Frame
from uprez_content.variants.call.protocol import Message
from uprez_player.receive.limits import MAX_PIXELS


class VideoDecoder:
    def __init__(self) -> None:
        self.missed_frames = 0
        self._h264, self._vp9 = (av.CodecContext.create(name, "r") for name in ("h264", "vp9"))
        for codec in (self._h264, self._vp9):
            codec.thread_count, codec.options = 1, {"max_pixels": str(MAX_PIXELS)}
        self._next: int | None = None
        self._counted: int | None = None

    def decode(self, message: Message) -> Frame | None:
        """After a missed frame, None until a keyframe."""
        pictures = []
        if message.is_keyframe or message.number == self._next:
            with contextlib.suppress(av.FFmpegError):
                pictures = (self._vp9 if message.is_vp9 else self._h264).decode(av.Packet(message.payload))
        if not pictures or pictures[0].format.name != "yuv420p":
            return None
        self.count_up_to(message.number)
        self._next = self._counted = message.number + 1
        return Frame.from_av(pictures[0])

    def count_up_to(self, number: int) -> None:
        """The sender has sent all frames before this one. The first call says where this receiver joined."""
        self.missed_frames += 0 if self._counted is None else max(0, number - self._counted)
        self._counted = number


class AudioDecoder:
    def __init__(self) -> None:
        self._codec, self._resampler = av.CodecContext.create("opus", "r"), Resampler()

    def decode(self, message: Message) -> Samples:
        parts = [silence(0)]
        with contextlib.suppress(av.FFmpegError):
            parts += [self._resampler.convert(frame) for frame in self._codec.decode(av.Packet(message.payload))]
        return np.concatenate(parts)
