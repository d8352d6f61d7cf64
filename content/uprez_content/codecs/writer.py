"""Write a video file, whole or not at all. The suffix picks the format."""

import contextlib
import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import av
import numpy as np
from av.container import OutputContainer

from uprez_content.codecs.encoder import add_video_stream, open_encoder
from uprez_content.codecs.file_encoding import Encoding
from uprez_content.media import mark
from uprez_content.media.audio import samples as audio
from uprez_content.media.frame import Frame
from uprez_content.media.reader import TICK_MARGIN
from uprez_content.system.atomic import check_writable
from uprez_content.system.errors import InputError

LOSSLESS_SUFFIX = ".y4m"
FORMATS = {".mp4": "mp4", ".mkv": "matroska", ".mov": "mov"}
SUFFIXES = (*FORMATS, LOSSLESS_SUFFIX)
AUDIO_BPS_PER_CHANNEL = 80_000
LEAST_TICKS_PER_S = 60_000

logger = logging.getLogger(__name__)


def check_output(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot write {path}: the name must end in {', '.join(SUFFIXES)}")
    check_writable(path)


def is_lossless(path: Path) -> bool:
    return path.suffix.lower() == LOSSLESS_SUFFIX


class VideoWriter(ABC):
    """Holds each frame back until the next one shows how long it lasts."""

    def __init__(self, fps: Fraction) -> None:
        self.fps = fps
        self.end_s: float | None = None
        """When the last frame ends. By default it lasts as long as one at the nominal rate."""
        self.frames = 0
        """How many are in the file so far."""
        self._held: tuple[Frame, float] | None = None

    def write(self, frame: Frame, time_s: float | None = None) -> None:
        """Without a time, the frame follows the one before at the nominal rate."""
        if self._held is None:
            self._begin(frame)
            self._held = frame, time_s or 0.0
            return
        time_s = self._held[1] + 1 / self.fps if time_s is None else time_s
        self._put(*self._held, time_s)
        self._held = frame, time_s

    @abstractmethod
    def write_audio(self, samples: audio.Samples) -> None:
        """Call it after the first frame. A file with no audio track ignores it."""

    def finish(self) -> None:
        if self._held is None:
            raise InputError("there is no frame to write")
        frame, time_s = self._held
        self._put(frame, time_s, self.end_s if self.end_s and self.end_s > time_s else time_s + 1 / self.fps)

    @abstractmethod
    def _begin(self, frame: Frame) -> None: ...

    @abstractmethod
    def _put(self, frame: Frame, time_s: float, end_s: float) -> None: ...


class Y4mWriter(VideoWriter):
    """y4m has no timestamps, so frames are repeated or dropped to keep time at its one rate."""

    def __init__(self, file: BinaryIO, fps: Fraction) -> None:
        super().__init__(fps)
        self._file = file
        self._dropped = 0

    def write_audio(self, samples: audio.Samples) -> None:
        """y4m holds none."""

    def finish(self) -> None:
        super().finish()
        if self._dropped:
            message = "y4m has one frame rate, here %.5g, so %d frames that came faster are left out; .mkv keeps them"
            logger.warning(message, self.fps, self._dropped)

    def _begin(self, frame: Frame) -> None:
        (width, height), levels = frame.size, "FULL" if frame.full_range else "LIMITED"
        fields = f"W{width} H{height} F{self.fps.numerator}:{self.fps.denominator} Ip A1:1 C420jpeg"
        self._file.write(f"YUV4MPEG2 {fields} XCOLORRANGE={levels} X{mark.BLANK.decode()}\n".encode())

    def _put(self, frame: Frame, time_s: float, end_s: float) -> None:
        copies = max(1, math.ceil(end_s * self.fps - TICK_MARGIN)) - self.frames
        self._dropped += copies <= 0
        for _ in range(copies):
            self._file.write(b"FRAME\n")
            self._file.writelines(np.ascontiguousarray(plane).data for plane in (frame.y, frame.u, frame.v))
            self.frames += 1


class StereoTrack:
    """An AAC track of a container, filled from its start with no gaps."""

    def __init__(self, container: OutputContainer) -> None:
        self._container, self._position = container, 0
        self._stream = container.add_stream(
            "aac", audio.SAMPLE_RATE, layout="stereo", bit_rate=2 * AUDIO_BPS_PER_CHANNEL
        )

    def write(self, samples: audio.Samples) -> None:
        if len(samples):
            self._container.mux(self._stream.encode(audio.to_av(samples, self._position)))
            self._position += len(samples)

    def finish(self) -> None:
        self._container.mux(self._stream.encode(None))


class EncodingWriter(VideoWriter):
    """Others may add tracks to `container` before the first frame, and mux their packets after it."""

    def __init__(self, container: OutputContainer, fps: Fraction, encoding: Encoding, with_audio: bool) -> None:
        super().__init__(fps)
        self.container = container
        self.video = add_video_stream(container, encoding.codec, fps)
        self.video.codec_context.thread_type = "FRAME"  # PyAV's default, slices, is slower and costs bits
        self._encoding = encoding
        self._ticks_per_s = fps.numerator * math.ceil(LEAST_TICKS_PER_S / fps.numerator)
        self._last_pts = -1
        self._durations: dict[int | None, int] = {}
        self._audio = StereoTrack(container) if with_audio else None

    def write_audio(self, samples: audio.Samples) -> None:
        if self._audio:
            self._audio.write(samples)

    def finish(self) -> None:
        super().finish()
        self._encode(None)
        if self._audio:
            self._audio.finish()

    def _begin(self, frame: Frame) -> None:
        open_encoder(
            self._encoding.codec,
            frame.size,
            frame,
            self.fps,
            self._encoding.options,
            stream=self.video,
            full_range=frame.full_range,
            time_base=Fraction(1, self._ticks_per_s),
        )

    def _put(self, frame: Frame, time_s: float, end_s: float) -> None:
        picture = frame.to_av()
        picture.pts = self._last_pts = max(self._last_pts + 1, round(time_s * self._ticks_per_s))
        picture.time_base = Fraction(1, self._ticks_per_s)
        self._durations[picture.pts] = max(1, round(end_s * self._ticks_per_s) - picture.pts)
        self._encode(picture)
        self.frames += 1

    def _encode(self, picture: av.VideoFrame | None) -> None:
        for packet in self.video.encode(picture):
            packet.duration = self._durations.pop(packet.pts, 0)
            self.container.mux(packet)


@contextlib.contextmanager
def open_container(path: Path) -> Iterator[OutputContainer]:
    """A muxer for the path's suffix, whose file gets a blank mark."""
    with av.open(str(path.absolute()), "w", FORMATS[path.suffix.lower()]) as container:
        yield container
    if path.is_file():
        mark.add_blank_mark(path)


@contextlib.contextmanager
def write_in_place(path: Path, fps: Fraction, encoding: Encoding, with_audio: bool = False) -> Iterator[VideoWriter]:
    """A writer for the temporary path that `mark.marked_file` gives."""
    with contextlib.ExitStack() as stack:
        writer: VideoWriter
        if is_lossless(path):
            writer = Y4mWriter(stack.enter_context(path.open("wb")), fps)
        else:
            writer = EncodingWriter(stack.enter_context(open_container(path)), fps, encoding, with_audio)
        yield writer
        writer.finish()


@contextlib.contextmanager
def open_writer(
    path: Path, fps: Fraction, preset: str = Encoding.preset, with_audio: bool = False, *, force: bool = False
) -> Iterator[VideoWriter]:
    """H.264 or y4m. Without `force`, a file at `path` that uprez did not write is set aside."""
    check_output(path)
    with (
        mark.marked_file(path, force) as partial,
        write_in_place(partial, fps, Encoding(preset=preset), with_audio) as writer,
    ):
        yield writer
