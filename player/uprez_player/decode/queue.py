"""Batches between the decoder and the screen. The worker enhances them in place, and playback never waits for it."""

import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from uprez_content.media.frame import Frame, Plane
from uprez_content.networks.run.engine import FULL_WEIGHT
from uprez_content.upscale.models import AnyModel
from uprez_content.variants.interface import Overlay
from uprez_player.decode.batch_info import BatchInfo
from uprez_player.decode.batching import DecodedBatch
from uprez_player.log.records import Treatment
from uprez_player.receive.buffer import Received

DECODED_BYTES = 256 << 20
DECODE_AHEAD_S = 6.0
"""A segment is decoded when it starts this soon, or when it is the next to play."""


@dataclass(frozen=True, eq=False)
class Enhanced:
    pictures: list[Plane | Frame]
    treatment: Treatment
    model: AnyModel
    model_url: str | None
    """Where the model came from, if it is the title's."""
    seconds: float
    strength: int = FULL_WEIGHT
    kernel: str | None = None

    @property
    def size_bytes(self) -> int:
        first = self.pictures[0]
        return len(self.pictures) * (first.size_bytes if isinstance(first, Frame) else first.nbytes)


@dataclass(eq=False)
class Batch:
    source: Received
    decoded: DecodedBatch
    info: BatchInfo
    follows_gap: bool = False
    """Playback jumps to it, rather than wait out what is missing."""
    lead: Sequence[bytes] = ()
    """The earlier segments that its frames were decoded with."""
    skipped_ticks: int = 0
    """How much of its first frame lies before the time that was sought, or was shown from another rung."""
    show_s: float | None = None
    """Its segment's start in a live show's own time."""
    enhanced: Enhanced | None = None
    overlays: dict[int, Overlay | None] = field(default_factory=dict)
    """By frame, for those that an annotator has seen."""

    @property
    def tick_s(self) -> float:
        return self.info.duration_s / sum(self.decoded.features.ticks)

    @property
    def decoded_bytes(self) -> int:
        return len(self.decoded.frames) * (
            self.decoded.frames[0].size_bytes + self.info.pixels
        )  # and the regions' own luma


def may_decode(start_s: float, previous_start_s: float, now_s: float) -> bool:
    return previous_start_s <= now_s or start_s - now_s <= DECODE_AHEAD_S


class BatchQueue:
    def __init__(self, start_s: float) -> None:
        self.changed = threading.Condition()
        self.now_s = start_s
        """The playhead, which playback writes."""
        self.closed = False
        self.decoded_segments: deque[float] = deque(maxlen=64)
        """The start of each segment that has been decoded whole, or as far as memory allows."""
        self._waiting: deque[Batch] = deque()
        self._showing: Batch | None = None
        self._ended = False
        self._error: BaseException | None = None

    def put(self, batch: Batch) -> None:
        """Waits while decoded frames fill their budget."""
        with self.changed:
            while not self.closed and sum(waiting.decoded_bytes for waiting in self._waiting) > DECODED_BYTES:
                self.mark_decoded(batch.info.segment_start_s)
                self.changed.wait()
            self._waiting.append(batch)
            self.changed.notify_all()

    def mark_decoded(self, segment_start_s: float) -> None:
        with self.changed:
            if segment_start_s not in self.decoded_segments:
                self.decoded_segments.append(segment_start_s)
                self.changed.notify_all()

    def finish(self, error: BaseException | None = None) -> None:
        with self.changed:
            self._ended, self._error = True, self._error or error
            self.changed.notify_all()

    def close(self) -> None:
        with self.changed:
            self.closed = True
            self.changed.notify_all()

    def peek(self, timeout_s: float) -> Batch | None:
        """The next batch, or None if it is not here yet. After the last: `EOFError`, or the error that ended them."""
        with self.changed:
            self.changed.wait_for(lambda: self._waiting or self._ended, timeout_s)
            if self._waiting:
                return self._waiting[0]
            if self._ended:
                raise self._error or EOFError
            return None

    def take(self) -> Batch:
        """From here on, the batch's treatment is fixed."""
        with self.changed:
            self._showing = self._waiting.popleft()
            self.changed.notify_all()
            return self._showing

    def deliver(self, batch: Batch, enhanced: Enhanced) -> None:
        with self.changed:
            if batch in self._waiting:
                batch.enhanced = enhanced

    def held(self) -> list[Batch]:
        """The batch that is being shown, and those that wait."""
        with self.changed:
            return [*([self._showing] if self._showing else []), *self._waiting]

    def survey(self) -> tuple[list[Batch], int, float | None]:
        """The batches still to enhance, the bytes that enhanced ones hold, and the next whole segment's start."""
        with self.changed:
            pending = [batch for batch in self._waiting if batch.enhanced is None]
            next_s = next((start_s for start_s in self.decoded_segments if start_s > self.now_s), None)
            return pending, sum(batch.enhanced.size_bytes for batch in self.held() if batch.enhanced), next_s
