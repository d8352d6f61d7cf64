"""Cut a rung's packets into Low-Latency HLS parts. Each is one MP4 fragment, and a segment is its parts in a row."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import av

from uprez_content.codecs.audio import AudioEncoder
from uprez_content.codecs.av1 import sequence_header
from uprez_content.codecs.encoder import TrackEncoder
from uprez_content.encode.fragmenter import BoxSplitter, add_streams, open_muxer, shifted_packet
from uprez_content.media.audio.samples import SAMPLE_RATE, Samples

MUXER_BUFFER_BYTES = 256 << 10


class VideoPacket(NamedTuple):
    data: bytes
    pts: int
    dts: int
    """Both are frame numbers of the show."""
    is_keyframe: bool


@dataclass(frozen=True)
class Part:
    init: bytes
    data: bytes
    frames: int
    is_independent: bool


@dataclass
class _Pending:
    start: int
    end: int
    step: int
    template: av.VideoStream
    packets: list[VideoPacket]


class PartCutter:
    """FFmpeg gives a fragment only once the next has begun, so each part has a muxer of its own."""

    def __init__(self, fps: Fraction, part_frames: int, audio: AudioEncoder | None, first: int) -> None:
        self._fps = fps
        self._part_frames = part_frames
        self._audio = audio
        self._audio_start = round(first * SAMPLE_RATE / fps)
        self._audio_packets: deque[av.Packet[av.AudioStream]] = deque()
        self._audio_has_ended = audio is None
        self._pending: deque[_Pending] = deque()
        self._position = first
        self._fragments = 0
        self._init = b""
        self._codec = ""
        self._av1_header: bytes | None = None
        self._holder = av.open("unused", "w", format="null")

    def begin_segment(self, encoder: TrackEncoder) -> None:
        """The configuration is copied, since parts may wait for their audio when the encoder has gone."""
        self._holder = av.open("unused", "w", format="null")
        self._holder.add_stream_from_template(encoder.stream)
        self._codec = encoder.codec

    def add_video(self, packet: VideoPacket, step: int = 1) -> None:
        """In the order of decoding. `step` is how many of the show's frames it stands for."""
        last = self._pending[-1] if self._pending else None
        if last is None or packet.is_keyframe or last.end - last.start >= self._part_frames:
            last = _Pending(self._position, self._position, step, self._holder.streams.video[0], [])
            self._pending.append(last)
        last.packets.append(packet)
        self._position = last.end = last.end + step

    def add_audio(self, samples: Samples | None) -> None:
        """None ends it."""
        if self._audio:
            self._audio_packets += self._audio.encode(samples)
            self._audio_has_ended = samples is None

    def take(self, is_ending: bool = False) -> list[Part]:
        """Every rung divides its audio alike, so that a switch neither loses nor repeats any."""
        parts = []
        while self._pending:
            part, packets = self._pending[0], self._audio_packets
            end = round(part.end * SAMPLE_RATE / self._fps) - self._audio_start
            is_whole = is_ending or len(self._pending) > 1 or part.end - part.start >= self._part_frames
            heard = (packets[-1].pts or 0) + (packets[-1].duration or 0) if packets else -1
            if not is_whole or not (self._audio_has_ended or heard >= end):
                break
            count = sum((packet.pts or 0) < end for packet in packets)
            parts.append(self._mux(self._pending.popleft(), [packets.popleft() for _ in range(count)]))
        return parts

    def _mux(self, part: _Pending, audio: Sequence[Any]) -> Part:
        splitter, first = BoxSplitter(), part.packets[0]
        self._fragments += 1
        with open_muxer(splitter, MUXER_BUFFER_BYTES, fragment_index=str(self._fragments), write_btrt="0") as container:
            stream = add_streams(container, self._codec, self._fps, part.template, self._audio)
            if self._codec == "av1":  # SVT-AV1 states its tools wrongly until it has coded a frame
                self._av1_header = sequence_header(first.data) if first.is_keyframe else self._av1_header
                stream.codec_context.extradata = self._av1_header
            for data, pts, dts, is_keyframe in part.packets:
                container.mux(shifted_packet(data, pts, dts, part.step, is_keyframe, stream, self._fps))
            for packet in audio:
                pts = packet.pts + self._audio_start
                stream = container.streams.audio[0]
                container.mux(shifted_packet(bytes(packet), pts, pts, packet.duration, True, stream, self._fps))
        init, *fragments = splitter.whole_pieces()
        self._init = init if first.is_keyframe else self._init
        return Part(self._init, b"".join(fragments), part.end - part.start, first.is_keyframe)
