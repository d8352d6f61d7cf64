"""Take a segment of MP4, MPEG-TS or packed audio apart into packets."""

from __future__ import annotations

import io
import re
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any

import av

from uprez_content.media.demux.container import read_packets
from uprez_content.media.demux.fields import FieldPairs
from uprez_content.media.demux.transport_stream import first_packet, track_changes
from uprez_content.media.pyav import open_demuxer
from uprez_content.media.timestamps.repair import repair_audio
from uprez_content.media.timestamps.rules import CURRENT, Rules
from uprez_content.media.timestamps.stamps import MPEG_CLOCK_HZ, StampRecorder, Stamps, Times
from uprez_content.media.tracks.choice import ranked_tracks
from uprez_content.media.tracks.listing import Track
from uprez_content.system.errors import LimitError, StreamError
from uprez_player.receive.limits import MAX_PIXELS

# Formats such as concat or hls would let a segment name a local file.
DEMUXER_OPTIONS = {"format_whitelist": "mov,mpegts,aac,mp3,ac3,eac3"}
DECODER_OPTIONS = {"max_pixels": str(2 * MAX_PIXELS)}  # with room for the decoder's own padding
PACKED_AUDIO = ("aac", "mp3", "ac3", "eac3")
MOST_TRACK_CHANGES = 8
MP4_BOXES = (b"ftyp", b"styp", b"moov")
_ID3_TIME = re.compile(rb"com\.apple\.streaming\.transportStreamTimestamp\0(.{8})", re.S)


@dataclass(frozen=True)
class AudioPackets:
    codec: str
    configuration: bytes | None
    packets: list[tuple[float, bytes]]
    """Each with its time."""
    timed: bool = True
    """False if the times count from this segment's start, and not on the stream's clock."""

    @property
    def origin_s(self) -> float | None:
        return self.packets[0][0] if self.timed and self.packets else None


class Packets:
    """Its streams and packets are good only for as long as it is kept."""

    def __init__(self, data: bytes, rules: Rules = CURRENT, audio: str | None = None) -> None:
        self._wanted_audio = audio
        self.audio_tracks: list[Track] = []
        self.all: list[av.Packet[Any]] = []
        """Those of the first video track and the chosen audio track."""
        self.video_stream: av.VideoStream | None = None
        self._id3_time = _ID3_TIME.search(data, 0, 4096)
        self._is_packed = False
        start = None if data[4:8] in MP4_BOXES else first_packet(data)
        changes = track_changes(io.BytesIO(data)) if start is not None and rules.follows_new_tracks else ()
        try:
            for first, end in pairwise([start, *islice(changes, MOST_TRACK_CHANGES), None]):
                self._read(data[first:end], None if start is None else "mpegts")  # FFmpeg may not recognise short TS
        except (av.FFmpegError, OSError) as error:
            raise StreamError("it is not MP4 or MPEG-TS video, or is damaged") from error
        self.all = [packet for packet in self.all if rules.keeps_unstamped_packets or packet.pts is not None]
        self.video = [packet for packet in self.all if packet.stream.type == "video"]
        self._audio = [packet for packet in self.all if packet.stream.type == "audio"]

    def _read(self, data: bytes, form: str | None) -> None:
        container = open_demuxer(
            io.BytesIO(data), form, options=dict(DECODER_OPTIONS), container_options=dict(DEMUXER_OPTIONS)
        )
        # A container is in a cycle with its streams, so decoders would pile up until the next full collection.
        weakref.finalize(self, container.close).atexit = False
        packets = list(read_packets(container))
        video = next((stream for stream in container.streams.video if stream.codec_context), None)
        if video and video.codec_context.width * video.codec_context.height > MAX_PIXELS:
            raise LimitError(f"its pictures are larger than the limit of {MAX_PIXELS:,} pixels")
        heard = {packet.stream_index for packet in packets}
        streams = [stream for stream in container.streams.audio if stream.codec_context and stream.index in heard]
        tracks = self.audio_tracks = [Track.of(stream, stream.index, at) for at, stream in enumerate(streams, 1)]
        ranked = ranked_tracks(tracks, self._wanted_audio) or ranked_tracks(tracks)
        audio = streams[ranked[0].number - 1] if ranked else None
        self.all += [packet for packet in packets if packet.stream is video or packet.stream is audio]
        self.video_stream, self._is_packed = self.video_stream or video, container.format.name in PACKED_AUDIO

    def audio_stamps(self, first_order: int = 0) -> Stamps:
        recorder = StampRecorder()
        for order, packet in enumerate(self.all, first_order):
            if packet.stream.type == "audio":
                recorder.add(packet, order)
        return recorder.stamps()

    def audio(self, times_s: Times | None = None) -> AudioPackets | None:
        """`times_s` are those that were repaired together with the video's."""
        if not self._audio:
            return None
        times_s = repair_audio(self.audio_stamps()) if times_s is None else times_s
        if self._is_packed and self._id3_time:  # RFC 8216 §3.4: packed audio has its first sample's time in an ID3 tag
            times_s = times_s - times_s[0] + int.from_bytes(self._id3_time[1]) % 2**33 / MPEG_CLOCK_HZ
        codec, packets = (
            self._audio[0].stream.codec_context,
            zip(times_s.tolist(), map(bytes, self._audio), strict=True),
        )
        return AudioPackets(codec.name, codec.extradata, list(packets), bool(self._id3_time) or not self._is_packed)


def video_stamps(parts: Sequence[Packets]) -> Stamps:
    """Of segments that follow one another, the first of which has video."""
    assert parts[0].video_stream is not None
    recorder, fields = StampRecorder(), FieldPairs(parts[0].video_stream)
    for order, packet in enumerate(packet for part in parts for packet in part.all):
        if packet.stream.type == "video":
            recorder.add(packet, order, not fields.is_second_field(packet))
    return recorder.stamps()
