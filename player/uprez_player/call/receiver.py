"""The receiving end: decode, restore and show each frame the moment that it comes."""

import contextlib
import logging
import time
from collections import deque
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from uprez_content.codecs.writer import check_output
from uprez_content.media.audio.samples import SAMPLE_RATE
from uprez_content.media.frame import Frame
from uprez_content.media.scale import enlarged, with_luma
from uprez_content.networks.catalog import MAX_SIDE_FOR_X4, load_model
from uprez_content.networks.face_architecture import SCALE, FaceArchitecture
from uprez_content.networks.file import Model, check_model_output
from uprez_content.system.atomic import refuse_shared_name, write_bytes
from uprez_content.system.errors import InputError
from uprez_content.system.progress import Progress, silent
from uprez_content.system.validation import check_integer
from uprez_content.upscale.face_restorer import GENERIC_MODEL, FaceRestorer
from uprez_content.upscale.upscaler import Upscaler
from uprez_content.variants.call.protocol import STILL_RECEIVING, Kind, Message
from uprez_player.call.connection import Connection
from uprez_player.call.decoders import AudioDecoder, VideoDecoder
from uprez_player.call.learner import Learner, Learning
from uprez_player.call.model_transfer import ModelDownload
from uprez_player.call.recording import CallRecording
from uprez_player.call.view import CallView

POLL_S = 0.05
ASK_EVERY_S = 0.5
LATENCY_SAMPLES = 10_000

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReceiveSettings:
    model: Model | None = None
    """A generator kept from an earlier call, which then need not be sent again."""
    learning: Learning | None = None
    save_model: Path | None = None
    headless: bool = False
    record: Path | None = None
    threads: int = 1
    force: bool = False
    """Replace a file at `record` even if uprez did not write it."""

    def __post_init__(self) -> None:
        check_integer("threads", self.threads, 1)
        if self.save_model:
            check_model_output(self.save_model)
        if self.record:
            check_output(self.record)
        refuse_shared_name(self.save_model, self.record)


@dataclass
class Received:
    full_frames: int = 0
    restored_frames: int = 0
    skipped_frames: int = 0
    audio_s: float = 0.0
    bytes: int = 0
    latency_ms: float | None = None
    """From capture to screen: the median. It is true only where both ends share a clock."""
    latency_p95_ms: float | None = None
    redials: int = 0


class Receiver:
    def __init__(self, connection: Connection, view: CallView, settings: ReceiveSettings) -> None:
        self.video_ended = self.hung_up = False
        self._connection, self._view, self._settings = connection, view, settings
        self._received, self._latencies_ms = Received(), deque[float](maxlen=LATENCY_SAMPLES)
        self._video, self._audio, self._download = VideoDecoder(), AudioDecoder(), ModelDownload()
        self._recording = CallRecording(settings.record, settings.force) if settings.record else None
        self._restorer: FaceRestorer | None = None
        self._learner: Learner | None = None
        self._asked_s = 0.0
        if settings.model:
            self._adopt(settings.model)

    @property
    def has_shown(self) -> bool:
        return bool(self._latencies_ms)

    def step(self, own: Frame | None = None) -> None:
        """Decodes all that has come, and shows the last frame of it. `own` is the self-view."""
        latest: tuple[Message, Frame] | None = None
        message = self._connection.receive(POLL_S)
        while message and message.kind != Kind.END:
            self._received.bytes += len(message.payload)
            if not message.is_video:
                self._handle(message)
            elif frame := self._decode(message):
                self._received.skipped_frames += latest is not None
                latest, self.video_ended = (message, frame), False
            message = self._connection.receive()
        if latest:
            self._show(*latest, own)
        if message:
            self.video_ended, self.hung_up = True, message.payload != STILL_RECEIVING
            self._video.count_up_to(message.number)
            if self._recording:
                self._recording.end_at(message.captured_s)
        self._view.poll(own)

    def close(self) -> None:
        if self._learner:
            self._learner.close()
        if self._recording:
            self._recording.close()

    def summary(self) -> Received:
        """Warns of any file that was asked for and not written."""
        received, settings = self._received, self._settings
        if settings.save_model and self._restorer is None:
            logger.warning(
                "the call ended before a model was sent or learned, so %s was not written", settings.save_model
            )
        if settings.record and not self.has_shown:
            logger.warning("no frame came, so %s was not written", settings.record)
        received.skipped_frames += self._video.missed_frames
        received.redials, received.audio_s = self._connection.redials, round(received.audio_s, 2)
        if self.has_shown:
            received.latency_ms, received.latency_p95_ms = np.percentile(self._latencies_ms, (50, 95)).round(1).tolist()
        return received

    def _handle(self, message: Message) -> None:
        if message.kind == Kind.PEER:
            self._say_hello()
        elif message.kind == Kind.TIMING:
            self._video.count_up_to(message.number)
            if self._recording:
                self._recording.set_timing(message)
        elif message.kind == Kind.MODEL:
            self._adopt(Model.from_bytes(message.payload, "the sender's model"))
        elif message.kind == Kind.MODEL_PART:
            if data := self._download.add(message):
                self._adopt(Model.from_bytes(data, "the sender's model"))
                self._say_hello()
            self._connection.send(self._download.receipt())
        elif message.kind == Kind.AUDIO:
            self._view.play(samples := self._audio.decode(message))
            self._received.audio_s += len(samples) / SAMPLE_RATE
            if self._recording:
                self._recording.add_audio(samples, message.captured_s)

    def _say_hello(self) -> None:
        digest = self._restorer.model.digest.encode() if self._restorer else b""
        self._connection.send(Message(Kind.HELLO, digest, number=self._connection.version))

    def _adopt(self, model: Model) -> None:
        if not isinstance(model.architecture, FaceArchitecture):
            raise InputError(f"{model.name} is not a face model")
        self._restorer = FaceRestorer(model, self._settings.threads)
        if self._settings.save_model:
            write_bytes(self._settings.save_model, model.to_bytes())

    def _decode(self, message: Message) -> Frame | None:
        frame = self._video.decode(message)
        if frame is None and time.monotonic() - self._asked_s > ASK_EVERY_S:
            self._asked_s = time.monotonic()
            self._connection.send(Message(Kind.KEYFRAME))
        if frame and message.kind == Kind.FULL and self._settings.learning:
            self._learner = self._learner or Learner(self._settings.learning)
            if model := self._learner.watch(frame):
                self._adopt(model)
                self._say_hello()
        return frame

    def _show(self, message: Message, frame: Frame, own: Frame | None) -> None:
        picture = frame if message.kind == Kind.FULL else self._restored(frame)
        self._view.show(picture, f"{min(frame.size)}p", own)
        self._latencies_ms.append(1000 * (time.time() - message.captured_s))
        self._received.full_frames += message.kind == Kind.FULL
        self._received.restored_frames += message.kind == Kind.SMALL
        if self._recording:
            self._recording.add_frame(picture, message.captured_s)

    def _restored(self, frame: Frame) -> Frame:
        """On a thin link, small frames come before any generator does."""
        if not self._view.controls.enhance or (self._restorer is None and min(frame.size) > MAX_SIDE_FOR_X4):
            return enlarged(frame, SCALE)
        return self._restorer.restore(frame) if self._restorer else with_luma(frame, self._generic.upscale(frame.y))

    @cached_property
    def _generic(self) -> Upscaler:
        return Upscaler(load_model(GENERIC_MODEL), self._settings.threads)


def receive_call(url: str, token: str, *, progress: Progress = silent, **settings: Any) -> Received:
    """Until the sender hangs up. `settings` are the fields of `ReceiveSettings`."""
    checked = ReceiveSettings(**settings)
    with (
        contextlib.closing(Connection(url, token, "receive")) as connection,
        contextlib.closing(CallView(checked.headless)) as view,
        contextlib.closing(Receiver(connection, view, checked)) as receiver,
    ):
        try:
            with contextlib.suppress(KeyboardInterrupt):
                while not (receiver.video_ended or view.controls.quit):
                    progress("In the call" if receiver.has_shown else "Waiting for the sender", 0, 0)
                    receiver.step()
        finally:
            connection.send(Message(Kind.END))
    return receiver.summary()
