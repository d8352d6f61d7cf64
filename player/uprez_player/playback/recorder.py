"""Save what was shown, at one size. A dropped frame repeats the one before; stalls and pauses take no time."""

import heapq
import logging
import queue
import statistics
import tempfile
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, islice
from pathlib import Path

from uprez_content.codecs.file_encoding import Encoding
from uprez_content.codecs.writer import StereoTrack, check_output, is_lossless, open_container, write_in_place
from uprez_content.media.audio.buffer import AudioBuffer
from uprez_content.media.audio.samples import SAMPLE_RATE, Samples
from uprez_content.media.frame import Frame, Size
from uprez_content.media.mark import marked_file
from uprez_content.media.probe import exact_rate, open_input
from uprez_content.media.video.layout import letterbox
from uprez_content.system.atomic import atomic_file

ENCODING = Encoding(preset="ultrafast")
QUEUED_FRAMES = 45
RATE_SAMPLE_FRAMES = 15
"""A call states no frame rate, so its first frames give one."""
SHORTEST_LIVE_FRAME_S, USUAL_LIVE_FRAME_S, LONGEST_LIVE_FRAME_S = 0.002, 0.04, 10.0

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Shown:
    picture: Frame
    start_s: float
    end_s: float
    samples: Samples
    has_audio: bool
    """Whether the stream has had any so far."""


class Recorder:
    def __init__(self, path: Path, *, force: bool = False) -> None:
        """Without `force`, a file at `path` that uprez did not write is set aside."""
        check_output(path)
        self.size: Size | None = None
        """By default, that of the first picture. A picture of another shape gets black bars."""
        self._path, self._force = path, force
        self._queue: queue.Queue[_Shown | None] = queue.Queue(QUEUED_FRAMES)
        self._thread: threading.Thread | None = None
        self._error: Exception | None = None
        self._fps: Fraction | None = None
        self._elapsed_s = 0.0
        self._held: tuple[Frame, float, AudioBuffer] | None = None
        self._live_frame_s = USUAL_LIVE_FRAME_S

    def add(
        self, picture: Frame, time_s: float, frame_s: float, audio: AudioBuffer, duration_s: float | None = None
    ) -> None:
        """`frame_s` is the stream's usual frame time, and `duration_s` this picture's own, if that differs."""
        self._fps = self._fps or exact_rate(1 / frame_s)
        self._enqueue(picture, time_s, duration_s or frame_s, audio)

    def add_live(self, picture: Frame, time_s: float, audio: AudioBuffer) -> None:
        """For a call, which states no rate: each picture is saved when the next shows how long it lasted."""
        if self._held and time_s > self._held[1]:
            earlier, earlier_s, _ = self._held
            self._live_frame_s = min(LONGEST_LIVE_FRAME_S, max(SHORTEST_LIVE_FRAME_S, time_s - earlier_s))
            self._enqueue(earlier, earlier_s, self._live_frame_s, audio)
            audio.forget_before(earlier_s)
        self._held = picture, time_s, audio

    def close(self) -> None:
        held, self._held = self._held, None
        if held and not self._error:
            self._enqueue(held[0], held[1], self._live_frame_s, held[2])
        if self._thread:
            self._queue.put(None)
            self._thread.join()
            self._thread = None
        if self._error:
            raise self._error

    def _enqueue(self, picture: Frame, time_s: float, duration_s: float, audio: AudioBuffer) -> None:
        if self._error:
            raise self._error
        if self._thread is None:
            self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
            self._thread.start()
        start_s, self._elapsed_s = self._elapsed_s, self._elapsed_s + duration_s
        count = round(self._elapsed_s * SAMPLE_RATE) - round(start_s * SAMPLE_RATE)
        samples = audio.read(round(time_s * SAMPLE_RATE), count)
        self._queue.put(_Shown(picture, start_s, self._elapsed_s, samples, audio.end is not None))

    def _run(self) -> None:
        items = iter(self._queue.get, None)
        try:
            first = list(islice(items, 1 if self._fps else RATE_SAMPLE_FRAMES))
            usual_s = statistics.median(item.end_s - item.start_s for item in first)
            fps = self._fps or Fraction(max(1, round(1 / usual_s)))
            with marked_file(self._path, self._force) as partial:
                _record(partial, fps, self.size or first[0].picture.size, first[0].has_audio, chain(first, items))
        except Exception as error:
            self._error = error
            for _ in items:  # playback must not block on a full queue
                pass


def _record(path: Path, fps: Fraction, size: Size, starts_with_audio: bool, items: Iterable[_Shown]) -> None:
    """A track cannot be added to a file once it has begun. So audio that may yet come goes to a file of its own."""
    has_audio = False
    with tempfile.TemporaryDirectory() as scratch:
        audio_path = Path(scratch, "audio.mp4")
        with write_in_place(path, fps, ENCODING, starts_with_audio) as writer, open_container(audio_path) as container:
            apart = None if starts_with_audio or is_lossless(path) else StereoTrack(container)
            for item in items:
                writer.write(letterbox(item.picture, size), item.start_s)
                (apart.write if apart else writer.write_audio)(item.samples)
                writer.end_s, has_audio = item.end_s, has_audio or item.has_audio
            if apart:
                apart.finish()
        if has_audio and apart and path.is_file():
            _add_audio(path, audio_path)
        elif has_audio and (apart or is_lossless(path)):
            logger.warning("the audio is left out of %s; an .mp4, .mkv or .mov file keeps it", path.name)


def _add_audio(path: Path, audio_path: Path) -> None:
    with (
        atomic_file(path) as joined,
        open_input(path) as video,
        open_input(audio_path) as audio,
        open_container(joined) as container,
    ):
        copies = {
            source: container.add_stream_from_template(source.streams[0], opaque=True) for source in (video, audio)
        }
        tracks = [(packet for packet in source.demux() if packet.size) for source in copies]
        for packet in heapq.merge(*tracks, key=lambda packet: (packet.pts or 0) * packet.time_base):
            packet.stream = copies[video if packet.stream.type == "video" else audio]
            container.mux(packet)
