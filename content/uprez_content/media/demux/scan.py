"""Read every packet of a file once, without decoding its video, and note what each track holds."""

from __future__ import annotations

import contextlib
from array import array
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

from uprez_content.media.audio.channels import labelled, usable_layout
from uprez_content.media.audio.hearing import Hearing
from uprez_content.media.demux.container import Span, may_leap, open_part
from uprez_content.media.demux.ending import Ending
from uprez_content.media.demux.fields import FieldPairs
from uprez_content.media.demux.index import Part, SeekPoint, fingerprint
from uprez_content.media.frame import check_size_limit
from uprez_content.media.pyav import as_fraction
from uprez_content.media.timestamps.repair import Declared
from uprez_content.media.timestamps.stamps import StampRecorder
from uprez_content.media.tracks.listing import Track, moving_video, pick_video
from uprez_content.system.errors import InputError

AUDIO_SAMPLE_EVERY = 32
"""One audio packet in so many is decoded, to learn whether the track decodes and keeps its layout."""
UNKNOWN_AVI_FRAMES = 1 << 30
"""What a recorder states until it has finished."""
DEFAULT_RATE = Fraction(25)


class AudioAloneError(InputError):
    """A file has audio, and at most a cover."""


@dataclass
class ScannedTrack:
    track: Track
    kind: str
    identifier: int
    """Its PID, in MPEG-TS."""
    stamps: StampRecorder = field(default_factory=StampRecorder)
    fingerprints: array[int] = field(default_factory=lambda: array("q"))
    formats: set[tuple[int, int, str, str]] = field(default_factory=set)
    """For audio, each channel count, sample rate, layout and codec that was decoded."""
    is_unlabelled: bool = False
    hearing: Hearing = field(default_factory=Hearing)

    def add(self, packet: av.Packet[Any], order: int, is_shown: bool = True) -> None:
        number = len(self.fingerprints)
        if self.kind == "audio" and (
            number % AUDIO_SAMPLE_EVERY == 0 or not self.formats or self.hearing.wants(number)
        ):
            _sample_audio(packet, number, self)
        self.stamps.add(packet, order, is_shown)
        self.fingerprints.append(fingerprint(packet))


def declared(stream: av.VideoStream, broadcast: bool) -> Declared:
    time_base = as_fraction(stream.time_base)
    assert time_base is not None
    rate = as_fraction(stream.guessed_rate) or as_fraction(stream.average_rate) or DEFAULT_RATE
    codec = stream.codec_context
    return Declared(time_base, rate, codec.has_b_frames, broadcast, as_fraction(codec.framerate))


class Scan:
    """A track of a later part continues the one with its PID, or else the first of its kind that is free."""

    def __init__(self, path: Path, spans: list[Span | None], pairs_fields: bool) -> None:
        self.tracks: dict[int, ScannedTrack] = {}
        self.parts: list[Part] = []
        self.other_video: list[Track] = []
        self.best_audio: int | None = None
        self.end_s = self.stated_s = 0.0
        """The end of the latest packet by its own timestamp, and the length that the header states."""
        self.ending = Ending()
        self._path, self._pairs_fields, self._order = path, pairs_fields, 0
        self._video: ScannedTrack | None = None
        error = InputError(f"{path} is not a video file")
        for span in spans:
            with open_part(path, span) as container:
                if stream := pick_video(container):
                    self._read(container, stream, span)
                elif container.streams.audio and not moving_video(container):
                    error = AudioAloneError(f"{path} has no video stream")
        if self._video is None:
            raise error
        self.video: ScannedTrack = self._video

    def of_kind(self, kind: str) -> list[ScannedTrack]:
        return [scanned for scanned in self.tracks.values() if scanned.kind == kind]

    def _read(self, container: InputContainer, video: av.VideoStream, span: Span | None) -> None:
        check_size_limit(self._path, (video.codec_context.width, video.codec_context.height))
        owners = self._match([video, *container.streams.audio, *container.streams.subtitles], len(container.streams))
        if self._video is None:
            self._video = owners[video.index]
            self._read_header(container, video)
        firsts = {index: len(owner.fingerprints) for index, owner in owners.items()}
        seek_points = self._read_packets(container, video, owners)
        tracks = {o.track.index: (index, range(firsts[index], len(o.fingerprints))) for index, o in owners.items()}
        self.parts.append(Part(span, tracks, seek_points))

    def _read_header(self, container: InputContainer, video: av.VideoStream) -> None:
        self.declared = declared(video, may_leap(container))
        self.format_name = container.format.name
        self.stated_s = (container.duration or 0) / av.time_base
        if self.format_name == "avi":  # FFmpeg scales a cut AVI's duration to fit, but keeps its frame count
            counted_s = float(video.frames * self.declared.time_base)
            self.stated_s = max(self.stated_s, counted_s) if video.frames < UNKNOWN_AVI_FRAMES else 0.0
        has_end = video.duration and video.start_time is not None
        ticks = (video.start_time or 0) + (video.duration or 0)
        self.stated_video_end_s = float(ticks * self.declared.time_base) if has_end else None
        self.best_audio = best.index if (best := container.streams.best("audio")) else None
        numbered = enumerate(moving_video(container), 1)
        self.other_video = [
            Track.of(stream, stream.index, number) for number, stream in numbered if stream is not video
        ]

    def _match(self, streams: list[av.stream.Stream], stream_count: int) -> dict[int, ScannedTrack]:
        """By stream index."""
        free, owners = list(self.tracks.values()), {}
        for by_identifier in (True, False):
            for stream in streams:
                fitting = (
                    t for t in free if t.kind == stream.type and (t.identifier == stream.id or not by_identifier)
                )
                if stream.index not in owners and (owner := next(fitting, None)):
                    owners[stream.index] = owner
                    free = [other for other in free if other is not owner]
        for stream in streams:
            if stream.index not in owners:
                index = max(*self.tracks, stream_count) + 1 if self.parts else stream.index
                track = Track.of(stream, index, len(self.of_kind(stream.type)) + 1)
                owners[stream.index] = self.tracks[index] = ScannedTrack(track, stream.type, stream.id)
        return owners

    def _read_packets(
        self, container: InputContainer, video: av.VideoStream, owners: dict[int, ScannedTrack]
    ) -> list[SeekPoint]:
        fields, seek_points, position = FieldPairs(video), [], 0
        for packet in self.ending.packets(container):
            if self.format_name == "avi":  # it stores only the order of decoding, and FFmpeg guesses the rest
                packet.pts = packet.dts
            stamp = packet.dts if packet.pts is None else packet.pts
            if stamp is not None:
                self.end_s = max(self.end_s, (stamp + (packet.duration or 0)) * float(packet.time_base))
            if (owner := owners.get(packet.stream_index)) is None:
                continue
            number, is_video = len(owner.fingerprints), owner is self._video
            position = packet.pos if is_video and packet.pos else position  # frames that share a PES packet have none
            if is_video and packet.is_keyframe and stamp is not None and not packet.is_discard:
                seek_points.append(SeekPoint(number, stamp, position))
            owner.add(packet, self._order, not (is_video and self._pairs_fields and fields.is_second_field(packet)))
            self._order += 1
        return seek_points


def _sample_audio(packet: av.Packet[Any], number: int, owner: ScannedTrack) -> None:
    if codec := packet.stream.codec_context:
        with contextlib.suppress(av.FFmpegError):
            for frame in codec.decode(packet):
                layout = usable_layout(frame.layout)
                owner.formats.add((frame.layout.nb_channels, frame.sample_rate, layout, codec.name))
                owner.is_unlabelled |= layout != frame.layout.name and frame.layout.nb_channels > 2
                if owner.hearing.wants(number):
                    owner.hearing.add(number, labelled(frame))
