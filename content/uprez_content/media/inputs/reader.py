"""The thread that reads a live input at its pace into a queue, and connects to it again whenever it ends."""

import contextlib
import math
import queue
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import av
from av.container import InputContainer

from uprez_content.media.audio.samples import SAMPLE_RATE, Resampler, Samples
from uprez_content.media.frame import Frame
from uprez_content.media.inputs.arrival import ArrivalClock
from uprez_content.media.inputs.decoder import InputDecoder, live_packets
from uprez_content.media.inputs.devices import captured_frames
from uprez_content.media.inputs.sources import CameraInput, Input
from uprez_content.media.pyav import as_fraction
from uprez_content.media.tracks.listing import choose_audio_stream, pick_video
from uprez_content.media.video.picture_format import PictureFormat
from uprez_content.system.errors import InputError, StreamError, UprezError

QUEUED_ITEMS = 64
"""Under a second of frames and audio. A source that sends faster is made to wait."""
RETRY_S, MAX_RETRY_S = 0.25, 2.0
POLL_S = 0.1
MAX_LEAD_S = 12.0
"""How far ahead of real time a web source is read, since HLS comes a segment at a time."""
USUAL_FPS = Fraction(25)
HOPELESS = (
    av.error.HTTPUnauthorizedError,
    av.error.HTTPForbiddenError,
    av.error.InvalidDataError,
    av.error.ProtocolNotFoundError,
    InputError,
)
"""At the first connection, these are the user's to mend."""


@dataclass(frozen=True)
class Connected:
    has_audio: bool
    nominal_fps: Fraction
    time_base: Fraction
    duration_s: float | None
    may_gain_audio: bool = False
    is_continued: bool = False
    """It is the same connection, on the same clock, and has gained a track."""


class Timed(NamedTuple):
    time_s: float
    """On the source's clock."""
    arrived_s: float
    content: Frame | Samples
    ready_s: float
    """When we could have had it. That is after `arrived_s`, which is steady, if the source has stalled."""


class Dropped(NamedTuple):
    cause: str


class Ended(NamedTuple):
    error: BaseException | None = None


Item = Connected | Timed | Dropped | Ended


class _Closed(Exception):
    pass


class _TrackBegan(Exception):
    """The decoder must not be flushed: the next container has the frames that it holds, and those between them."""


@dataclass(frozen=True)
class ReadOptions:
    picture_format: PictureFormat | None = None
    """By default the first picture's."""
    audio: str | int | None = None
    for_viewer: bool = False
    """A player's source is not waited for at the start, ends when it ends, and is paced by playback."""
    start_s: float = 0.0
    with_audio: bool = True


class Reader(threading.Thread):
    def __init__(self, source: Input, options: ReadOptions) -> None:
        super().__init__(name="source", daemon=True)
        self.items: queue.Queue[Item] = queue.Queue(QUEUED_ITEMS)
        self.decoder = InputDecoder(options.picture_format, is_timed_by_arrival=isinstance(source, CameraInput))
        self.received_bytes = 0
        self._source = source
        self._options = options
        self._closed = threading.Event()
        self._has_played = False
        self._last_frame_s = -math.inf

    def run(self) -> None:
        with contextlib.suppress(_Closed):
            try:
                self._read_for_ever()
            except _Closed:
                raise
            except Exception as error:
                self._put(Ended(error))
            else:
                self._put(Ended())

    def _read_for_ever(self) -> None:
        source, wait_s = self._source, RETRY_S
        while True:
            started_s = time.monotonic()
            try:
                is_continued = source.goes_on
                with source.connect() as container:
                    self._read(container, is_continued)
                if self._options.for_viewer or not source.comes_back:
                    return
                cause = "it has ended"
            except _TrackBegan:
                continue
            except (av.FFmpegError, OSError, UprezError) as error:
                cause = _cause(error)  # FFmpeg's whole message has the address in it
                is_hopeless = isinstance(error, HOPELESS) and not self._has_played and not source.is_pushed
                if is_hopeless or not source.comes_back or (self._options.for_viewer and not self._is_worth_retrying):
                    raise StreamError(f"cannot read {source.name}: {cause}") from None
            self._put(Dropped(cause))
            wait_s = RETRY_S if time.monotonic() - started_s > MAX_RETRY_S else min(MAX_RETRY_S, 2 * wait_s)
            if self._closed.wait(0 if source.is_pushed else wait_s):
                return

    @property
    def _is_worth_retrying(self) -> bool:
        return self._has_played and not self._source.may_be_a_file

    def _read(self, container: InputContainer, is_continued: bool) -> None:
        if (video := pick_video(container)) is None:
            raise InputError("it has no video that can be decoded")
        wanted = self._options.audio
        audio = choose_audio_stream(self._source.name, container, wanted) if self._options.with_audio else None
        duration_s = container.duration / av.time_base if container.duration and self._source.may_be_a_file else None
        if duration_s and self._options.start_s:
            container.seek((container.start_time or 0) + round(self._options.start_s * av.time_base))
        stated = map(as_fraction, (video.average_rate, video.guessed_rate))
        nominal = next((rate for rate in stated if rate and rate <= 240), USUAL_FPS)
        with self._microphone() as has_microphone:
            time_base = as_fraction(video.time_base) or Fraction(1, 1000)
            has_audio = audio is not None or has_microphone
            may_gain_audio = self._source.may_gain_audio and not duration_s
            self._put(Connected(has_audio, nominal, time_base, duration_s, may_gain_audio, is_continued))
            repeated_s = self._last_frame_s if is_continued else -math.inf
            is_paced = self._source.may_be_a_file and not self._options.for_viewer
            clock = ArrivalClock((0 if duration_s else MAX_LEAD_S) if is_paced else math.inf)
            origin_s = (container.start_time or 0) / av.time_base if duration_s else 0.0
            streams = [video, *filter(None, [audio])]
            packets = self._metered(live_packets(container, streams), clock)
            for time_s, content in self.decoder.decode(packets, streams, float(1 / nominal)):
                if isinstance(content, Frame):
                    if time_s <= repeated_s:
                        continue
                    self._has_played = True
                    self._last_frame_s, repeated_s = time_s, -math.inf
                    if (early_s := clock.early_s(time_s, time.monotonic())) > 0:
                        self._closed.wait(early_s)
                        clock.waited(early_s, time.monotonic())
                    clock.add(time_s, time.monotonic())
                self._put(Timed(time_s - origin_s, clock.arrived_s, content, max(clock.arrived_s, clock.caught_up_s)))

    def _metered(self, packets: Iterator[Any], clock: ArrivalClock) -> Iterator[Any]:
        """Counts their bytes, and the time spent waiting for them."""
        asked_s = time.monotonic()
        for packet in packets:
            if self._closed.is_set():
                raise _Closed
            now_s = time.monotonic()
            clock.waited(now_s - asked_s, now_s)
            self.received_bytes += packet.size
            yield packet
            asked_s = time.monotonic()
        if self._source.goes_on:
            raise _TrackBegan

    @contextlib.contextmanager
    def _microphone(self) -> Iterator[bool]:
        """It has a clock of its own, so it and the camera both go by the times of arrival."""
        device, stop = self._source.microphone(), threading.Event()

        def listen(device: InputContainer) -> None:
            resampler = Resampler()
            with device, contextlib.suppress(_Closed, av.FFmpegError):
                for frame in captured_frames(device, "microphone"):
                    if stop.is_set():
                        return
                    samples, now_s = resampler.convert(frame), time.monotonic()
                    self._put(Timed(now_s - len(samples) / SAMPLE_RATE, now_s, samples, now_s))

        if device:
            threading.Thread(target=listen, args=(device,), name="microphone", daemon=True).start()
        try:
            yield device is not None
        finally:
            stop.set()

    def _put(self, item: Item) -> None:
        while not self._closed.is_set():
            with contextlib.suppress(queue.Full):
                return self.items.put(item, timeout=POLL_S)
        raise _Closed

    def close(self) -> None:
        """A read of a silent source cannot be broken off, so the thread may outlive this."""
        self._closed.set()
        self._source.close()
        if self.is_alive():
            self.join(2 * POLL_S)


def _cause(error: Exception) -> str:
    if isinstance(error, av.error.ExitError):
        return "it sends nothing"
    if isinstance(error, av.error.InvalidDataError):
        return "what it sends is not video"
    return str(error) if isinstance(error, UprezError) else str(getattr(error, "strerror", None) or "it failed")
