"""Where a sender's frames and audio come from: a file played in real time, or a camera and a microphone."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer

from uprez_content.media.audio.samples import SAMPLE_RATE, AudioCursor, Resampler, Samples, aligned_audio, silence
from uprez_content.media.frame import Frame
from uprez_content.media.inputs.devices import CAMERA_FPS, captured_frames, open_device
from uprez_content.media.probe import probe
from uprez_content.media.pyav import as_fraction
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.tracks.dropped import warn_left_out
from uprez_content.media.video.normalise import Normaliser
from uprez_content.media.video.picture_format import PictureFormat
from uprez_content.system.errors import InputError

HELD_AUDIO_SAMPLES = SAMPLE_RATE // 4
HELD_AUDIO_CHUNKS = 4096

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    fps: Fraction
    captures: Iterator[tuple[Frame, Samples]]
    """Each frame when it is due, with the audio that goes with it."""
    is_live: bool = False
    """It runs whether or not anyone takes its frames, and gives only the newest."""


def from_file(path: Path) -> Source:
    warn_left_out(info := probe(path))

    def captures() -> Iterator[tuple[Frame, Samples]]:
        audio, started_s = AudioCursor(aligned_audio(info)), None
        for index, frame in enumerate(constant_rate_frames(info)):
            started_s = started_s or time.monotonic()
            time.sleep(max(0.0, started_s + float(index / info.fps) - time.monotonic()))
            yield frame, silence(0) if info.audio_index is None else audio.until(float((index + 1) / info.fps))

    return Source(info.fps, captures())


def from_camera(name: str, microphone: str | None, *, needs_microphone: bool = True) -> Source:
    """Without `needs_microphone`, one that cannot be opened costs only a warning."""
    camera = _Camera(name)
    chunks: deque[Samples] = deque(maxlen=HELD_AUDIO_CHUNKS)
    try:
        if microphone:
            device = open_device("microphone", microphone)
            threading.Thread(target=_listen, args=(device, chunks), name="microphone", daemon=True).start()
    except InputError as error:
        if needs_microphone:
            raise
        logger.warning("sending no audio: %s", error)

    def captures() -> Iterator[tuple[Frame, Samples]]:
        for frame in camera.newest_frames():
            samples = np.concatenate([silence(0), *(chunks.popleft() for _ in range(len(chunks)))])
            yield frame, samples[-HELD_AUDIO_SAMPLES:]  # old audio is of no use in a call

    return Source(camera.fps, captures(), is_live=True)


class _Camera:
    """Read in a thread of its own, so that frames never queue in the driver and grow old."""

    def __init__(self, name: str) -> None:
        self._name, self._device = name, open_device("camera", name)
        rate = as_fraction(self._device.streams.video[0].guessed_rate)
        self.fps = rate if rate and 1 <= rate <= 4 * CAMERA_FPS else Fraction(CAMERA_FPS)  # some state their time base
        self._newest: av.VideoFrame | None = None
        self._error: av.FFmpegError | None = None
        self._changed, self._ended = threading.Condition(), False

    def newest_frames(self) -> Iterator[Frame]:
        threading.Thread(target=self._read, name="camera", daemon=True).start()
        normaliser = None
        try:
            while picture := self._take():
                normaliser = normaliser or Normaliser(
                    PictureFormat.of(picture, None), as_fraction(picture.time_base) or 1 / self.fps
                )
                yield from (frame for _, frame in normaliser.push(picture))
        finally:
            self._ended = True
        if self._error:
            raise InputError(f"the camera {self._name!r} stopped ({self._error.strerror})") from self._error

    def _take(self) -> av.VideoFrame | None:
        with self._changed:
            self._changed.wait_for(lambda: self._newest or self._ended)
            picture, self._newest = self._newest, None
        return picture

    def _read(self) -> None:
        try:
            for picture in captured_frames(self._device, "camera"):
                with self._changed:
                    self._newest = picture
                    self._changed.notify()
                if self._ended:
                    break
        except av.FFmpegError as error:
            self._error = error
        finally:
            with self._changed:
                self._ended = True
                self._changed.notify()
            self._device.close()


def _listen(device: InputContainer, chunks: deque[Samples]) -> None:
    resampler = Resampler()
    try:
        for frame in captured_frames(device, "microphone"):
            chunks.append(resampler.convert(frame))
    except av.FFmpegError as error:
        logger.warning("the microphone stopped (%s), so the call goes on without audio", error.strerror)
