"""A title's whole audio: find its speech, encode it once for each codec and rate, and write it as a rendition."""

import math
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, cycle, groupby, pairwise, takewhile
from typing import NamedTuple

from uprez_content.codecs.audio import SILK, SPEECH_ALONE, SPEECH_AMONG_MUSIC, AudioCodec, AudioEncoder, AudioPacket
from uprez_content.codecs.families import CodecFamily
from uprez_content.codecs.opus import paired
from uprez_content.codecs.splicing import SplicedEncoder, Stretch
from uprez_content.encode.budget import INDEX_FIELD_BYTES, SEGMENT_BYTES, SEGMENT_BYTES_PER_TRACK
from uprez_content.encode.fragmenter import Fragmenter
from uprez_content.media.audio.mixing import as_loud_as_mono
from uprez_content.media.audio.samples import SAMPLE_RATE, AudioCursor, Samples, aligned_audio
from uprez_content.media.audio.speech import speech_stretches
from uprez_content.media.probe import VideoInfo
from uprez_content.packaging.chunks.job import Job, Task
from uprez_content.packaging.chunks.store import Result
from uprez_content.packaging.costs import AUDIO_CORES
from uprez_content.system.progress import Tick
from uprez_content.title.playlists import WrittenTrack
from uprez_content.title.writer import TitleWriter

LISTENING_CORES = 0.006
TAIL_S = 1
"""A video may have a frame or two beyond its stated length."""
LEAST_SPEECH_SHARE = 0.6
FIRST_FRAGMENT_S, FRAGMENT_S = 2, 5
MOST_SPEECH_BPS = 10_300
"""With the container, that is under 11 kbit/s. A speaker who seldom pauses takes more, and is encoded again."""


@dataclass(frozen=True)
class Soundtrack(Result):
    speech_s: list[tuple[float, float]]
    """The start and end of each stretch of speech. The rest is music."""
    duration_s: float

    @property
    def speech_share(self) -> float:
        return sum(end_s - start_s for start_s, end_s in self.speech_s) / self.duration_s

    @property
    def is_speech(self) -> bool:
        """Mostly a person talking, with no music or effects under the voice."""
        return self.speech_share >= LEAST_SPEECH_SHARE


def listen(job: Job) -> Soundtrack:
    """A title with no audio has no speech."""
    if job.info.audio_index is None:
        return Soundtrack([], job.info.duration_s)
    job.run([Task(["soundtrack"], partial(_listen, job.info), LISTENING_CORES * job.info.duration_s)], here=True)
    return job.result("soundtrack", Soundtrack)


def _listen(info: VideoInfo, tick: Tick) -> list[Soundtrack]:
    return [Soundtrack(speech_stretches(_seconds(info, tick)), _length_s(info))]


class AudioCoding(NamedTuple):
    codec: AudioCodec
    rate_bps: int
    stretches: tuple[Stretch, ...] = ()
    """Where speech and music take turns. Then `rate_bps` is their mean."""

    @property
    def name(self) -> str:
        stretches = [(each.end_s, each.rate_bps) for each in self.stretches]
        return f"audio in {self.codec.encoder} at {self.rate_bps}, {self.codec.layout}, {stretches}"

    @property
    def container_bps(self) -> float:
        """As a rendition."""
        packets_per_s = SAMPLE_RATE / self.codec.packet_samples / (2 if self.codec is SILK else 1)
        return 8 * (INDEX_FIELD_BYTES * packets_per_s + (SEGMENT_BYTES + SEGMENT_BYTES_PER_TRACK) / FRAGMENT_S)

    def open(self) -> AudioEncoder:
        """For a fragmenter, which needs the stream's configuration."""
        return AudioEncoder(self.codec, self.rate_bps)


@dataclass(frozen=True)
class EncodedAudio(Result):
    sizes_bytes: list[int]
    first_pts: int
    packet_samples: int

    @classmethod
    def of(cls, packets: Sequence[AudioPacket]) -> "EncodedAudio":
        data = [packet.data for packet in packets]
        return cls(list(map(len, data)), packets[0].pts, packets[0].samples, data=b"".join(data))

    def packets(self) -> Iterator[AudioPacket]:
        for number, data in enumerate(self.pieces(self.sizes_bytes)):
            yield AudioPacket(data, self.first_pts + number * self.packet_samples, self.packet_samples)

    def rate_bps(self, duration_s: float) -> float:
        """Silence takes almost nothing, and the video may have what it leaves."""
        return 8 * sum(self.sizes_bytes[: math.ceil(duration_s * SAMPLE_RATE / self.packet_samples)]) / duration_s


def audio_coding(info: VideoInfo, family: CodecFamily, total_bps: float) -> AudioCoding | None:
    """For a rung of this rate."""
    return None if info.audio_index is None else AudioCoding(family.audio, family.audio.rate_for(total_bps))


def shared_coding(soundtrack: Soundtrack, family: CodecFamily, lowest_total_bps: float) -> AudioCoding:
    """For the rendition that all of a family's rungs share."""
    music, speech = family.audio, SPEECH_AMONG_MUSIC[family.audio]
    if soundtrack.speech_share in (0, 1):
        codec = SPEECH_ALONE[music] if soundtrack.speech_share else music
        return AudioCoding(codec, codec.rate_for(lowest_total_bps))
    stretches, mean_bps = [], 0.0
    edges_s = 0, *chain(*soundtrack.speech_s), soundtrack.duration_s
    for (start_s, end_s), codec in zip(pairwise(edges_s), cycle([music, speech])):
        if end_s > start_s:
            stretches.append(Stretch(codec, codec.rate_for(lowest_total_bps), end_s))
            mean_bps += stretches[-1].rate_bps * (end_s - start_s) / soundtrack.duration_s
    return AudioCoding(music, round(mean_bps), tuple(stretches))


def write_rendition(job: Job, coding: AudioCoding, title: TitleWriter) -> WrittenTrack:
    """Of a coding that `encode_audio` has encoded. The first segment has one fragment, and each of the others two."""
    name = f"{coding.codec.encoder.removeprefix('lib')}-{round(coding.rate_bps / 1000)}k"
    fragmenter = Fragmenter(job.info.fps, coding.open())
    end = round(job.info.frames / job.info.fps * SAMPLE_RATE)
    packets: Iterable[AudioPacket] = takewhile(
        lambda packet: packet.pts < end, job.result(coding.name, EncodedAudio).packets()
    )
    if coding.codec.encoder == SILK.encoder:
        packets = paired(packets)
    first = FIRST_FRAGMENT_S * SAMPLE_RATE
    rest = round((end - first) / SAMPLE_RATE / FRAGMENT_S)
    starts = [first + (end - first) * number // rest for number in range(rest)]
    for number, group in groupby(packets, lambda packet: bisect(starts, packet.pts)):
        if number % 2:
            title.end_segment(name)
        title.add(name, fragmenter.of_audio(list(group)))
    return title.end_track(name)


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
    encoders = [SplicedEncoder(each.stretches) if each.stretches else each.open() for each in codings]
    packets: list[list[AudioPacket]] = [[] for _ in codings]
    seconds = _seconds(info, tick)
    if codings[0].codec.layout == "mono" and info.audio_track and info.audio_track.layout == "mono":
        seconds = map(as_loud_as_mono, seconds)
    for samples in chain(seconds, [None]):
        for encoder, own in zip(encoders, packets, strict=True):
            own += encoder.encode(samples)
    results = [EncodedAudio.of(own) for own in packets]
    for at, (codec, rate_bps, _) in enumerate(codings):
        excess = results[at].rate_bps(info.duration_s) / MOST_SPEECH_BPS
        if codec is SILK and rate_bps == SILK.rate_for(0) and excess > 1:
            [results[at]] = _encode(info, [AudioCoding(SILK, math.floor(rate_bps / excess))], tick)
    return results


def _length_s(info: VideoInfo) -> int:
    return math.ceil(info.frames / info.fps) + TAIL_S


def _seconds(info: VideoInfo, tick: Tick) -> Iterator[Samples]:
    audio, length_s = AudioCursor(aligned_audio(info)), _length_s(info)
    for second in range(1, length_s + 1):
        tick(second / length_s)
        yield audio.until(second)
