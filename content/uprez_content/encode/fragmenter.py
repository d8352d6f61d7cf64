"""Mux encoded packets into fragmented MP4, one file for each segment (RFC 8216 §3.3)."""

from __future__ import annotations

import contextlib
import struct
from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import av
from av.container import OutputContainer

from uprez_content.codecs.audio import AudioEncoder
from uprez_content.codecs.av1 import sequence_header
from uprez_content.codecs.encoder import TrackEncoder
from uprez_content.codecs.table import CODECS
from uprez_content.media.audio.samples import SAMPLE_RATE
from uprez_content.media.frame import Size
from uprez_content.system.errors import InputError
from uprez_content.title.codec_strings import codecs_of
from uprez_content.title.manifest import REORDER_FRAMES, Attachment
from uprez_content.title.playlists import MEDIA_PLAYLIST_NAME, WrittenRung, WrittenSegment, media_playlist

MUXER_OPTIONS = {
    "movflags": "frag_keyframe+empty_moov+default_base_moof+frag_discont+skip_trailer",
    "use_editlist": "0",
    "avoid_negative_ts": "disabled",
    "fflags": "bitexact",
    "max_interleave_delta": "0",
}
MUXER_BUFFER_BYTES = 16 << 20
"""FFmpeg goes back to fill in a box's size, which works only inside its buffer. This holds any segment's index."""


class BoxSplitter:
    """Cuts the muxer's byte stream into the init section and the fragments."""

    def __init__(self) -> None:
        self._pending = bytearray()
        self._parsed = 0
        # FFmpeg must call no Python code: an exception in it, be it Ctrl-C or a full disk, is printed and then lost.
        self.sink: Any = SimpleNamespace(write=self._pending.extend)

    def whole_pieces(self) -> Iterator[bytes]:
        while len(self._pending) >= self._parsed + 8:
            size, kind = struct.unpack_from(">I4s", self._pending, self._parsed)
            if size < 8:
                raise InputError("a segment is too large for MP4; choose a shorter --segment")
            if len(self._pending) < self._parsed + size:
                break
            self._parsed += size
            if kind in (b"moov", b"mdat"):
                piece = bytes(self._pending[: self._parsed])
                del self._pending[: self._parsed]
                self._parsed = 0
                yield piece


def open_muxer(splitter: BoxSplitter, buffer_bytes: int = MUXER_BUFFER_BYTES, **options: str) -> OutputContainer:
    return av.open(splitter.sink, "w", "mp4", container_options=MUXER_OPTIONS | options, buffer_size=buffer_bytes)


def add_streams(
    container: OutputContainer, codec: str, fps: Fraction, video: av.VideoStream, audio: AudioEncoder | None
) -> Any:
    """With the encoders' configuration. Returns the video's."""
    stream = container.add_stream_from_template(video)
    stream.time_base = 1 / fps
    if tag := CODECS[codec].mp4_tag:
        stream.codec_context.codec_tag = tag
    if audio:
        container.add_stream_from_template(audio.stream)
    return stream


def shifted_packet(
    data: bytes, pts: int, dts: int, duration: int, is_keyframe: bool, stream: Any, fps: Fraction
) -> av.Packet[Any]:
    """Times are in frames for video, and in samples for audio."""
    time_base = 1 / fps if stream.type == "video" else Fraction(1, SAMPLE_RATE)
    shift = round(REORDER_FRAMES / fps / time_base)
    packet: av.Packet[Any] = av.Packet(data)
    packet.stream, packet.time_base, packet.is_keyframe = stream, time_base, is_keyframe
    packet.pts, packet.dts, packet.duration = pts + shift, dts + shift, duration
    return packet


class FragmentMuxer:
    """One rung's folder. It takes the configuration of the encoders, and then packets that fit it."""

    def __init__(self, folder: Path, fps: Fraction, video: TrackEncoder, audio: AudioEncoder | None) -> None:
        folder.mkdir(exist_ok=True)
        self._folder, self._fps = folder, fps
        self._splitter = BoxSplitter()
        self._container = open_muxer(self._splitter)
        self._is_av1 = video.codec == "av1"
        self._early_audio: list[av.Packet[av.AudioStream]] = []
        self._segment_frames: list[int] = []
        self._starts_segment: deque[bool] = deque()
        """For each fragment that FFmpeg has yet to give."""
        self._header = b""
        self._segment = b""
        self._files: list[Attachment] = []
        add_streams(self._container, video.codec, fps, video.stream, audio)

    def mux_video(self, packet: av.Packet[av.VideoStream], starts_segment: bool = True) -> None:
        """A keyframe starts a fragment, and a segment too unless `starts_segment` is false."""
        stream = self._container.streams.video[0]
        if self._is_av1 and not self._segment_frames:  # SVT-AV1 states its tools wrongly until it has coded a frame
            stream.codec_context.extradata = sequence_header(bytes(packet))
        if packet.is_keyframe:
            self._starts_segment.append(starts_segment)
            self._segment_frames += [0] if starts_segment else []
        self._segment_frames[-1] += 1
        self._mux(packet, stream, 1)
        while self._early_audio:
            self.mux_audio(self._early_audio.pop(0))

    def mux_audio(self, packet: av.Packet[av.AudioStream]) -> None:
        if not self._segment_frames:
            self._early_audio.append(packet)
        else:
            self._mux(packet, self._container.streams.audio[0], packet.duration or 0)

    def _mux(self, packet: av.Packet[Any], stream: Any, duration: int) -> None:
        assert packet.pts is not None and packet.dts is not None
        self._container.mux(
            shifted_packet(bytes(packet), packet.pts, packet.dts, duration, packet.is_keyframe, stream, self._fps)
        )
        self._take_pieces()

    def _take_pieces(self) -> None:
        for piece in self._splitter.whole_pieces():
            if not self._header:
                self._header = piece
                self._files.append(Attachment.write(self._folder, "init", ".mp4", piece))
                continue
            if self._starts_segment.popleft():
                self._save_segment()
            self._segment += piece

    def _save_segment(self) -> None:
        if self._segment:
            self._files.append(Attachment.write(self._folder, f"{len(self._files) - 1:05d}", ".m4s", self._segment))
        self._segment = b""

    def finish(self, size: Size) -> WrittenRung:
        self._container.close()
        self._take_pieces()
        self._save_segment()
        init, *files = self._files
        segments = [
            WrittenSegment(file, float(frames / self._fps))
            for file, frames in zip(files, self._segment_frames, strict=True)
        ]
        rung = WrittenRung(self._folder.name, size, self._fps, codecs_of(self._header), init, segments)
        (self._folder / MEDIA_PLAYLIST_NAME).write_text(media_playlist(rung))
        return rung

    def abandon(self) -> None:
        with contextlib.suppress(av.FFmpegError, OSError):
            self._container.close()
