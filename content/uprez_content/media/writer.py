"""Write a video file, whole or not at all. The suffix picks the format."""

import contextlib
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av
from av.container import OutputContainer

from uprez_content.atomic import atomic_file, check_writable
from uprez_content.errors import InputError
from uprez_content.media import audio
from uprez_content.media.frame import Frame
from uprez_content.media.h264 import describe_picture
from uprez_content.media.probe import VideoInfo, open_input

LOSSLESS_SUFFIX = ".y4m"
SUFFIXES = (".mp4", ".mkv", ".mov", LOSSLESS_SUFFIX)
CRF = 16
AUDIO_BPS = 160_000
COPIED_AUDIO = {"aac", "mp3", "ac3", "eac3", "alac"}  # what all of our containers hold


def check_output(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot write {path}: the name must end in {', '.join(SUFFIXES)}")
    check_writable(path)


class VideoWriter:
    def __init__(self, container: OutputContainer, fps: Fraction, preset: str, with_audio: bool) -> None:
        self.container = container
        self.lossless = container.format.name == "yuv4mpegpipe"
        self._time_base = 1 / fps if self.lossless else 1 / (fps * 1000)
        options = {} if self.lossless else {"crf": str(CRF), "preset": preset}
        stream = container.add_stream("rawvideo" if self.lossless else "libx264", fps, options)
        assert isinstance(stream, av.VideoStream)
        self._video = stream
        stream.codec_context.time_base = self._time_base
        self._frame_s = float(1 / fps)
        self._last_pts = -1
        self._audio: av.AudioStream | None = None
        self._audio_position = 0
        if with_audio and not self.lossless:
            self._audio = container.add_stream("aac", audio.SAMPLE_RATE, layout="stereo", bit_rate=AUDIO_BPS)

    def write(self, frame: Frame, time_s: float | None = None) -> None:
        """Without a time, the frame follows the one before at the nominal rate."""
        if self._last_pts < 0:
            describe_picture(self._video.codec_context, frame.size, frame.matrix, frame.full_range)
        step = round(self._frame_s / self._time_base)
        following = self._last_pts + step if self._last_pts >= 0 else 0
        picture = frame.to_av()
        wanted = following if time_s is None else round(time_s / self._time_base)
        picture.pts = self._last_pts = max(self._last_pts + 1, wanted)
        picture.time_base = self._time_base
        self._mux_video(picture)

    def write_audio(self, samples: audio.Samples) -> None:
        if self._audio is not None and len(samples):
            self.container.mux(self._audio.encode(audio.to_av(samples, self._audio_position)))
            self._audio_position += len(samples)

    def finish(self) -> None:
        if self._last_pts < 0:
            raise InputError("there is no frame to write")
        self._mux_video(None)
        if self._audio is not None:
            self.container.mux(self._audio.encode(None))

    def _mux_video(self, picture: av.VideoFrame | None) -> None:
        for packet in self._video.encode(picture):
            packet.duration = round(self._frame_s / self._time_base)
            self.container.mux(packet)


@contextlib.contextmanager
def open_writer(path: Path, fps: Fraction, preset: str = "veryfast", with_audio: bool = False) -> Iterator[VideoWriter]:
    check_output(path)
    with atomic_file(path) as partial, av.open(str(partial.absolute()), "w") as container:
        writer = VideoWriter(container, fps, preset, with_audio)
        yield writer
        writer.finish()


class AudioCopy:
    """Carries a source's audio packets into a writer unchanged, level with the video."""

    def __init__(self, info: VideoInfo, writer: VideoWriter, stack: contextlib.ExitStack) -> None:
        source = stack.enter_context(open_input(info.path))
        assert info.audio_index is not None
        stream = source.streams[info.audio_index]
        assert stream.time_base is not None
        self._packets = (packet for packet in source.demux(stream) if packet.pts is not None)
        self._shift = round(info.start_s / stream.time_base)
        self._writer = writer
        self._stream = writer.container.add_stream_from_template(stream)
        self._written_s = float("-inf")

    @staticmethod
    def suits(info: VideoInfo) -> bool:
        with open_input(info.path) as source:
            if info.audio_index is None:
                return False
            return source.streams[info.audio_index].codec_context.codec.canonical_name in COPIED_AUDIO

    def until(self, time_s: float) -> None:
        while self._written_s < time_s and (packet := next(self._packets, None)) is not None:
            assert packet.pts is not None
            packet.pts = packet.dts = packet.pts - self._shift
            packet_s = float(packet.pts * packet.time_base)
            if packet_s > self._written_s:
                self._written_s, packet.stream = packet_s, self._stream
                self._writer.container.mux(packet)
