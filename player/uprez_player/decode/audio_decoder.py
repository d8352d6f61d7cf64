"""Decode a stream's audio packets."""

import contextlib
from collections.abc import Iterator

import av

from uprez_content.media.audio.samples import Resampler, Samples
from uprez_player.decode.demux import AudioPackets


class AudioDecoder:
    """Lives across segments: AAC frames overlap, so a new decoder for each would click."""

    def __init__(self) -> None:
        self._codec: av.AudioCodecContext | None = None
        self._kind: tuple[str, bytes | None] | None = None
        self._resampler = Resampler()

    def decode(self, audio: AudioPackets) -> Iterator[tuple[float, Samples]]:
        if self._codec is None or self._kind != (audio.codec, audio.configuration):
            codec = av.CodecContext.create(audio.codec, "r")
            assert isinstance(codec, av.AudioCodecContext)
            # The timestamps already allow for priming samples, such as Opus's pre-skip, so the decoder keeps them.
            codec.flags2 |= av.codec.context.Flags2.skip_manual
            codec.extradata, self._codec, self._kind = audio.configuration, codec, (audio.codec, audio.configuration)
        for time_s, packet in audio.packets:
            with contextlib.suppress(av.FFmpegError):
                for frame in self._codec.decode(av.Packet(packet)) if packet else ():
                    samples = self._resampler.convert(frame)
                    yield time_s, samples
                    time_s += frame.samples / frame.sample_rate
