"""Encode a title's whole audio, once for each codec and rate that its rungs have."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby
from typing import NamedTuple

from uprez_content.codecs.audio import AudioCodec, AudioEncoder, AudioPacket
from uprez_content.codecs.families import CodecFamily
from uprez_content.media.audio.samples import SAMPLE_RATE, AudioCursor, aligned_audio
from uprez_content.media.probe import VideoInfo
from uprez_content.packaging.chunks.job import Job, Task
from uprez_content.packaging.chunks.store import Result
from uprez_content.packaging.costs import AUDIO_CORES
from uprez_content.system.progress import Tick

TAIL_S = 1
"""A video may have a frame or two beyond its stated length."""


class AudioCoding(NamedTuple):
    codec: AudioCodec
    rate_bps: int

    @property
    def name(self) -> str:
        return f"audio in {self.codec.encoder} at {self.rate_bps}"

    def open(self) -> AudioEncoder:
        return AudioEncoder(*self)


@dataclass(frozen=True)
class EncodedAudio(Result):
    sizes_bytes: list[int]
    first_pts: int
    packet_samples: int

    def packets(self) -> Iterator[AudioPacket]:
        for number, data in enumerate(self.pieces(self.sizes_bytes)):
            yield AudioPacket(data, self.first_pts + number * self.packet_samples, self.packet_samples)

    def rate_bps(self, duration_s: float) -> float:
        """Silence takes almost nothing, and the video may have what it leaves."""
        return 8 * sum(self.sizes_bytes[: math.ceil(duration_s * SAMPLE_RATE / self.packet_samples)]) / duration_s


def audio_coding(info: VideoInfo, family: CodecFamily, total_bps: float) -> AudioCoding | None:
    """For a rung of this rate."""
    return None if info.audio_index is None else AudioCoding(family.audio, family.audio.rate_for(total_bps))


def encode_audio(job: Job, codings: Iterable[AudioCoding | None]) -> None:
    """Each is then the job's `EncodedAudio` of its name."""
    unique = list(dict.fromkeys(filter(None, codings)))
    groups = [list(group) for _, group in groupby(unique, key=lambda coding: coding.codec)]
    cpu_s = AUDIO_CORES * job.info.duration_s
    job.run(
        [
            Task([each.name for each in group], partial(_encode, job.info, group), len(group) * cpu_s)
            for group in groups
        ],
        here=True,
    )


def _encode(info: VideoInfo, codings: Sequence[AudioCoding], tick: Tick) -> list[EncodedAudio]:
    encoders, audio = [coding.open() for coding in codings], AudioCursor(aligned_audio(info))
    seconds = math.ceil(info.frames / info.fps) + TAIL_S
    packets: list[list[AudioPacket]] = [[] for _ in codings]
    for samples in chain(map(audio.until, range(1, seconds + 1)), [None]):
        tick(audio.position / SAMPLE_RATE / seconds)
        for encoder, own in zip(encoders, packets, strict=True):
            own += encoder.encode(samples)
    return [
        EncodedAudio(
            [len(each.data) for each in own], own[0].pts, own[0].samples, data=b"".join(each.data for each in own)
        )
        for own in packets
    ]
