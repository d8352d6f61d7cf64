"""The audio codecs of a title, and their encoder."""

from bisect import bisect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import av

from uprez_content.media.audio.mixing import Centre, Polarity
from uprez_content.media.audio.samples import SAMPLE_RATE, Samples, to_av


@dataclass(frozen=True, eq=False)
class AudioCodec:
    encoder: str
    options: Mapping[str, str]
    packet_samples: int
    rates_bps: Mapping[int, int]
    """The audio's rate, by the least total rate of a rung that gets it."""
    layout: str = "stereo"
    is_centred: bool = False
    """Both channels get their mix, so that a microphone on one side is heard on both."""

    def rate_for(self, total_bps: float) -> int:
        return list(self.rates_bps.values())[bisect(list(self.rates_bps), total_bps) - 1]


# Left to itself, Opus codes low rates with SILK and high ones with CELT, and a switch between such rungs clicks.
# `lowdelay` keeps to CELT, whose overlapping frames fade one rung into the next. Long packets save container bytes.
OPUS = AudioCodec(
    "libopus",
    {"application": "lowdelay", "frame_duration": "60", "vbr": "constrained"},
    packet_samples=2880,
    rates_bps={0: 12_000, 60_000: 16_000, 140_000: 24_000, 280_000: 32_000, 550_000: 48_000, 1_500_000: 96_000},
)
# FFmpeg's AAC encoder cannot code stereo in less than about 24 kbit/s. So low, its default coder distorts
# even a plain tone (9 dB of signal to noise, against 55 dB).
AAC = AudioCodec(
    "aac", {"aac_coder": "fast"}, packet_samples=1024, rates_bps={0: 24_000, 100_000: 32_000, 280_000: 48_000}
)

# A rendition has no switches, so its speech can have SILK, which Opus chooses at these rates. `voip` would filter out
# the lowest tones of a voice, and without `cutoff` the few bits would be spread above 8 kHz too.
SILK = replace(
    OPUS,
    options={"application": "audio", "frame_duration": "60", "cutoff": "8000"},
    rates_bps={0: 11_000, 100_000: 16_000, 280_000: 20_000},
    layout="mono",
    is_centred=True,
)
# At these rates the fast coder keeps only 3 or 4 kHz, and loses consonants. The default one keeps more of a voice.
_MONO_AAC = replace(
    AAC,
    options={"cutoff": "7000", "aac_tns": "0"},
    rates_bps={0: 20_000, 100_000: 24_000, 280_000: 32_000},
    layout="mono",
    is_centred=True,
)
_CENTRED_AAC = replace(
    AAC, options={"cutoff": "5500", "aac_tns": "0"}, rates_bps={0: 24_000, 100_000: 32_000}, is_centred=True
)
SPEECH_ALONE = {OPUS: SILK, AAC: _MONO_AAC}
SPEECH_AMONG_MUSIC = {OPUS: SILK, AAC: _CENTRED_AAC}
"""A stereo stream of Opus may hold mono packets (RFC 6716 §2.1.2), but one of AAC may not."""


class AudioPacket(NamedTuple):
    data: bytes
    pts: int
    samples: int


class AudioEncoder:
    """Every rate of a codec has the same configuration and packet grid, so one decoder runs on across a switch."""

    def __init__(self, codec: AudioCodec, rate_bps: int) -> None:
        self._holder = av.open("unused", "w", format="null")
        stream = self._holder.add_stream(codec.encoder, SAMPLE_RATE, dict(codec.options))
        assert isinstance(stream, av.AudioStream)
        self.stream = stream
        stream.codec_context.layout, stream.codec_context.bit_rate = codec.layout, rate_bps
        stream.codec_context.flags |= av.codec.context.Flags.global_header
        self._holder.start_encoding()  # only this puts the decoder's configuration where a template is read from
        self._position = 0
        self._mixer = Centre() if codec.is_centred else Polarity() if codec.encoder == OPUS.encoder else None

    def encode(self, samples: Samples | None) -> list[AudioPacket]:
        samples = self._mixer.mended(samples) if self._mixer and samples is not None else samples
        frame = None if samples is None else to_av(samples[:, : self.stream.layout.nb_channels], self._position)
        self._position += 0 if samples is None else len(samples)
        # A packet that ends at time zero only primes the decoder; without it, audio and video start together.
        packets = (AudioPacket(bytes(each), each.pts or 0, each.duration or 0) for each in self.stream.encode(frame))
        return [packet for packet in packets if packet.pts + packet.samples > 0]
