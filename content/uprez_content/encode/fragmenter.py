"""Cut encoded packets into fragments of MP4 (RFC 8216 §3.3), for a file's segments and a show's parts alike."""

from __future__ import annotations

import math
import struct
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from types import SimpleNamespace
from typing import Any, Protocol

import av

from uprez_content.codecs.audio import AudioPacket
from uprez_content.codecs.av1 import sequence_header
from uprez_content.codecs.encoder import TrackEncoder
from uprez_content.codecs.table import CODECS
from uprez_content.encode.rung_encoder import VideoPacket
from uprez_content.media.audio.samples import SAMPLE_RATE
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import REORDER_FRAMES
from uprez_content.title.writer import Fragment

MUXER_OPTIONS = {
    "movflags": "frag_custom+empty_moov+default_base_moof+frag_discont+skip_trailer",
    "use_editlist": "0",
    "avoid_negative_ts": "disabled",
    "fflags": "bitexact",
    "max_interleave_delta": "0",
    "write_btrt": "0",
}
HEADERS_BYTES, INDEX_BYTES_PER_PACKET = 64 << 10, 16
"""FFmpeg goes back to fill in a box's size, which works only inside its buffer. So that holds the whole index."""
OPENING_S, OPENING_SHARE = 3, 0.25
"""A title's first fragments have fewer bytes, since play waits for them."""


def split_fragments(data: bytes) -> Iterator[bytes]:
    """The init section, if there is one, and each whole fragment."""
    start = end = 0
    while end + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, end)
        if size < 8:
            raise InputError("a segment is too large for MP4; choose a shorter --segment")
        end += size
        if kind in (b"moov", b"mdat") and end <= len(data):
            yield data[start:end]
            start = end


class AudioTrack(Protocol):
    """An encoder, or whatever else has the configuration of its packets."""

    @property
    def stream(self) -> av.AudioStream: ...


class _VideoTrack:
    """A copy of an encoder's configuration, since fragments may wait for their audio when the encoder has gone."""

    def __init__(self, encoder: TrackEncoder) -> None:
        self.codec = encoder.codec
        self._holder = av.open("unused", "w", format="null")
        self.template = self._holder.add_stream_from_template(encoder.stream)
        self.av1_header: bytes | None = None


@dataclass
class _Pending:
    start: int
    end: int
    track: _VideoTrack | None = None
    packets: list[VideoPacket] = field(default_factory=list)
    size_bytes: int = 0


class Fragmenter:
    """A fragment begins at each keyframe, and when the one before has `most_ticks` or `most_bytes`.

    FFmpeg gives a fragment only once the next has begun, so each has a muxer of its own.
    """

    def __init__(
        self,
        fps: Fraction,
        audio: AudioTrack | None,
        first: int = 0,
        most_ticks: float = math.inf,
        most_bytes: float = math.inf,
    ) -> None:
        self._fps = fps
        self._audio = audio
        self._most_ticks = most_ticks
        self._most_bytes = most_bytes
        self._audio_start = round(first * SAMPLE_RATE / fps)
        self._audio_packets: deque[AudioPacket] = deque()
        self._pending: deque[_Pending] = deque()
        self._track: _VideoTrack | None = None
        self._position = first
        self._count = 0

    def configure(self, encoder: TrackEncoder) -> None:
        """The packets that follow fit this encoder's configuration."""
        self._track = _VideoTrack(encoder)

    def add_video(self, packets: Iterable[VideoPacket]) -> None:
        """In the order of decoding."""
        for packet in packets:
            if not self._pending or packet.is_keyframe or self._is_full(self._pending[-1]):
                self._pending.append(_Pending(self._position, self._position, self._track))
            last = self._pending[-1]
            last.packets.append(packet)
            last.size_bytes += len(packet.data)
            self._position = last.end = last.end + packet.ticks

    def add_audio(self, packets: Iterable[AudioPacket]) -> None:
        self._audio_packets += packets

    def _is_full(self, pending: _Pending) -> bool:
        """A frame that others are coded ahead of stays with them, so that a fragment's frames leave no hole."""
        is_over = pending.end - pending.start >= self._most_ticks
        most_bytes = self._most_bytes * (OPENING_SHARE if pending.start < OPENING_S * self._fps else 1)
        return is_over or (pending.size_bytes >= most_bytes and max(p.pts for p in pending.packets) < pending.end)

    def take(self, is_ending: bool = False) -> list[Fragment]:
        """Those that are whole. Every rung divides its audio alike, so that a switch neither loses nor repeats any."""
        fragments, audio = [], self._audio_packets
        while self._pending:
            end = round(self._pending[0].end * SAMPLE_RATE / self._fps) - self._audio_start
            is_heard = self._audio is None or (bool(audio) and audio[-1].pts + audio[-1].samples >= end)
            if not (is_ending or (is_heard and (len(self._pending) > 1 or self._is_full(self._pending[0])))):
                break
            own, pending = [], self._pending.popleft()
            while audio and audio[0].pts < end:
                own.append(audio.popleft())
            init, data = self._mux(pending.track, pending.packets, own)
            fragments.append(
                Fragment(init, data, (pending.end - pending.start) / self._fps, pending.packets[0].is_keyframe)
            )
        return fragments

    def mux(self, video: Sequence[VideoPacket], audio: Sequence[AudioPacket]) -> tuple[bytes, bytes]:
        """The init section and one fragment, which the caller has cut."""
        return self._mux(self._track, video, audio)

    def of_audio(self, packets: Sequence[AudioPacket]) -> Fragment:
        """For a rendition, whose fragments are cut by the caller."""
        return Fragment(*self._mux(None, (), packets), Fraction(sum(each.samples for each in packets), SAMPLE_RATE))

    def _mux(
        self, track: _VideoTrack | None, video: Sequence[VideoPacket], audio: Sequence[AudioPacket]
    ) -> tuple[bytes, bytes]:
        self._count += 1
        written = bytearray()
        # FFmpeg must call no Python code: an exception in it, be it Ctrl-C or a full disk, is printed and then lost.
        sink: Any = SimpleNamespace(write=written.extend)
        options = MUXER_OPTIONS | {"fragment_index": str(self._count)}
        buffer_bytes = HEADERS_BYTES + INDEX_BYTES_PER_PACKET * (len(video) + len(audio))
        with av.open(sink, "w", "mp4", container_options=options, buffer_size=buffer_bytes) as container:
            if track:
                stream = container.add_stream_from_template(track.template)
                stream.time_base = 1 / self._fps
                if tag := CODECS[track.codec].mp4_tag:
                    stream.codec_context.codec_tag = tag
                if track.codec == "av1":  # SVT-AV1 states its tools wrongly until it has coded a frame
                    track.av1_header = track.av1_header or sequence_header(video[0].data)
                    stream.codec_context.extradata = track.av1_header
            if self._audio:
                container.add_stream_from_template(self._audio.stream)
            for data, pts, dts, ticks, is_keyframe in video:
                container.mux(self._packet(data, pts, dts, ticks, is_keyframe, container.streams.video[0]))
            for data, pts, samples in audio:
                pts += self._audio_start
                container.mux(self._packet(data, pts, pts, samples, True, container.streams.audio[0]))
        init, *rest = split_fragments(bytes(written))
        return init, b"".join(rest)

    def _packet(self, data: bytes, pts: int, dts: int, duration: int, is_keyframe: bool, stream: Any) -> av.Packet[Any]:
        """Times are in ticks for video, and in samples for audio."""
        time_base = 1 / self._fps if stream.type == "video" else Fraction(1, SAMPLE_RATE)
        shift = round(REORDER_FRAMES / self._fps / time_base)
        packet: av.Packet[Any] = av.Packet(data)
        packet.stream, packet.time_base, packet.is_keyframe = stream, time_base, is_keyframe
        packet.pts, packet.dts, packet.duration = pts + shift, dts + shift, duration
        return packet
