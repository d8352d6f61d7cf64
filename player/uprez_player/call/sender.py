"""The sending end. It sends full frames for the receiver to learn from, until there is a generator for small ones."""

import contextlib
import logging
import math
import time
from collections import Counter
from dataclasses import dataclass

from uprez_content.media.audio.samples import Samples
from uprez_content.media.frame import Frame, Size
from uprez_content.networks.face_architecture import SCALE, FaceArchitecture
from uprez_content.networks.file import Model
from uprez_content.system.progress import Progress, silent
from uprez_content.system.validation import check_number
from uprez_content.variants.call.protocol import Kind, Message
from uprez_content.variants.face.codecs import CALL_CRF, CRF_RANGE
from uprez_content.variants.face.recipe import FaceRecipe
from uprez_content.variants.face.stream import fitted, small_size, to_send
from uprez_player.call.connection import Connection
from uprez_player.call.encoders import AUDIO_MODES, AudioEncoder, VideoEncoder
from uprez_player.call.source import Source
from uprez_player.call.uplink import Uplink

TEACHING_CRF = 20
"""Full frames are the receiver's ground truth, so they are sent finely."""
FULL_BITS_PER_PIXEL = (0.02, 0.03)
"""Below the first, full frames give way to small ones. They come back above the second."""
THIN_BPS = (70_000, 100_000)
"""The same for the audio's usual mode."""
HEADER_BITS = 8 * Message(Kind.AUDIO).wire_bytes
VIDEO_SHARE, VIDEO_SHARE_BESIDE_MODEL = 0.9, 0.65
LEAST_VIDEO_BPS = 2_000
RETRY_FULL_AFTER_S = 8.0
POLL_S = 0.1

logger = logging.getLogger(__name__)


@dataclass
class Sent:
    full_frames: int = 0
    small_frames: int = 0
    full_kbps: float = 0.0
    small_kbps: float = 0.0
    model_bytes: int = 0
    redials: int = 0
    dropped_frames: int = 0
    """Not sent, since the link had no room for them."""
    link_kbps: float | None = None
    """The rate that the sender kept to at the end. None if the link showed no limit."""


class Sender:
    """Another thread may set `muted` and `stopped`, and read `preview`."""

    def __init__(self, connection: Connection, source: Source, model: Model | None, crf: float, gray: bool) -> None:
        check_number("crf", crf, *CRF_RANGE)
        self.muted = self.stopped = False
        self.preview: Frame | None = None
        self.end_s: float | None = None
        """When the last frame that the source gave ends."""
        self._connection, self._source, self._model, self._crf, self._gray = connection, source, model, crf, gray
        self._uplink = Uplink(connection, model)
        self._kind, self._is_thin = Kind.FULL, False
        self._video: tuple[tuple[Kind, bool], VideoEncoder] | None = None
        self._audio, self._audio_packets, self._has_audio = AudioEncoder(), 0, False
        self._offered, self._frames, self._bytes = Counter[Kind](), Counter[Kind](), Counter[Kind]()

    def run(self, progress: Progress = silent) -> None:
        """Waits for a receiver, and sends until the source or the call ends."""
        uplink, source = self._uplink, self._source
        while uplink.hello is None and not self.stopped:
            progress("Waiting for the receiver", 0, 0)
            if source.is_live:
                self.preview, _ = next(source.captures, (None, None))
            uplink.listen(0 if source.is_live and self.preview else POLL_S)
        for index, (frame, samples) in enumerate(source.captures):
            if uplink.timing is None:
                uplink.timing = Message(Kind.TIMING, str(source.fps).encode())
                uplink.send(uplink.timing)
            # A file's frames keep their own times, however late they are read, so that a recording lines up.
            captured_s = time.time() if source.is_live else uplink.timing.captured_s + float(index / source.fps)
            uplink.listen()
            if uplink.ended or self.stopped:
                return
            self.preview, self.end_s = frame, captured_s + float(1 / source.fps)
            self._send_capture(frame, samples, captured_s)
            progress("Sending small frames" if self._kind == Kind.SMALL else "Sending full frames", 0, 0)

    def say_goodbye(self, payload: bytes = b"") -> None:
        self._connection.send(
            Message(Kind.END, payload, number=self._frames.total(), captured_s=self.end_s or time.time())
        )

    def summary(self) -> Sent:
        """Warns of any frames that were dropped."""
        full_kbps, small_kbps = (
            round(float(8 * self._bytes[kind] * self._source.fps / max(1, self._offered[kind]) / 1000), 2)
            for kind in (Kind.FULL, Kind.SMALL)
        )
        if dropped := self._offered.total() - self._frames.total():
            logger.warning("%d of %d frames were not sent, to keep the delay short", dropped, self._offered.total())
        rate_bps = self._uplink.controller.rate_bps
        return Sent(
            full_frames=self._frames[Kind.FULL],
            small_frames=self._frames[Kind.SMALL],
            full_kbps=full_kbps,
            small_kbps=small_kbps,
            model_bytes=self._uplink.model_bytes,
            redials=self._connection.redials,
            dropped_frames=dropped,
            link_kbps=round(rate_bps / 1000, 1) if math.isfinite(rate_bps) else None,
        )

    def _send_capture(self, frame: Frame, samples: Samples, captured_s: float) -> None:
        uplink, shape = self._uplink, self._model.architecture if self._model else None
        small = shape.size if isinstance(shape, FaceArchitecture) else small_size(frame.size, FaceRecipe.short_side)
        self._has_audio |= len(samples) > 0
        self._is_thin = uplink.controller.rate_bps < THIN_BPS[self._is_thin]
        budget_bps = self._video_budget_bps()
        wants_full = not (self._model or (uplink.hello and uplink.hello.payload))
        self._kind = Kind.FULL if wants_full and self._affords_full(small, budget_bps) else Kind.SMALL
        self._offered[self._kind] += 1
        if uplink.may_send_frame():
            picture = to_send(frame, small, self._gray) if self._kind == Kind.SMALL else fitted(frame, small)
            self._send_frame(picture, captured_s, budget_bps)
        for start_s, packet in () if self.muted else self._audio.encode(samples, captured_s, self._is_thin):
            self._audio_packets += 1
            uplink.send(Message(Kind.AUDIO, packet, number=self._audio_packets, captured_s=start_s))
        has_waited = time.monotonic() - uplink.controller.congested_s > RETRY_FULL_AFTER_S
        uplink.fill(wants_more=wants_full and self._kind == Kind.SMALL and has_waited)

    def _video_budget_bps(self) -> float:
        audio_bps, packet_ms = AUDIO_MODES[self._is_thin]
        taken_bps = HEADER_BITS * float(self._source.fps)
        if self._has_audio and not self.muted:
            taken_bps += audio_bps + HEADER_BITS * 1000 / packet_ms
        share = VIDEO_SHARE_BESIDE_MODEL if self._uplink.upload else VIDEO_SHARE
        return max(LEAST_VIDEO_BPS, share * (self._uplink.controller.rate_bps - taken_bps))

    def _affords_full(self, small: Size, budget_bps: float) -> bool:
        pixels_per_s = math.prod(small) * SCALE**2 * float(self._source.fps)
        return budget_bps >= FULL_BITS_PER_PIXEL[self._kind != Kind.FULL] * pixels_per_s

    def _send_frame(self, picture: Frame, captured_s: float, budget_bps: float) -> None:
        kind, uplink = self._kind, self._uplink
        vp9 = kind == Kind.SMALL and uplink.takes_vp9
        if self._video is None or self._video[0] != (kind, vp9):  # a new encoder opens with a keyframe
            crf = self._crf if kind == Kind.SMALL else TEACHING_CRF
            self._video = (kind, vp9), VideoEncoder(picture, self._source.fps, crf, vp9)
        data, is_keyframe = self._video[1].encode(picture, uplink.wants_keyframe, budget_bps)
        uplink.wants_keyframe = False
        uplink.send(Message(kind, data, is_keyframe, self._frames.total(), captured_s))
        self._frames[kind] += 1
        self._bytes[kind] += len(data)


def send_call(
    url: str,
    token: str,
    source: Source,
    model: Model | None,
    crf: float = CALL_CRF,
    gray: bool = False,
    progress: Progress = silent,
) -> Sent:
    """With a model, the receiver is sent it. Without one, the receiver learns its own during the call."""
    with contextlib.closing(Connection(url, token, "send")) as connection:
        sender = Sender(connection, source, model, crf, gray)
        try:
            with contextlib.suppress(KeyboardInterrupt):
                sender.run(progress)
        finally:
            sender.say_goodbye()
    return sender.summary()
