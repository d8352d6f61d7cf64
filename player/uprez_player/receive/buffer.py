"""Downloaded segments on their way to the decoder."""

import asyncio
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from uprez_content.title.hints import RungHints
from uprez_player.receive.hls.playlist import Rung, Segment

QUEUED_BYTES = 256 << 20
POLL_S = 0.05
DRY_S = 0.02


@dataclass(frozen=True, eq=False)
class AudioSegment:
    segment: Segment
    data: bytes
    size_bytes: int


@dataclass(frozen=True, eq=False)
class Received:
    segment: Segment
    rung: Rung
    data: bytes
    """Decrypted, and with its init section in front."""
    size_bytes: int
    requested_s: float = 0.0
    download_s: float = 0.0
    buffer_s: float = 0.0
    """Just after it arrived."""
    wasted_bytes: int = 0
    retries: int = 0
    hints: RungHints | None = None
    last: bool = False
    audio: tuple[AudioSegment, ...] | None = None
    """What a separate audio playlist adds up to `end_s`. None where the audio is muxed into `data`."""
    is_live: bool = False
    is_show: bool = False
    """From `uprez live`, whose timestamps count from the show's start."""
    tick_rate: float | None = None
    """Of an uprez title, whose frames each last a whole number of ticks."""
    until_s: float | None = None
    """If only this much can play yet, for want of later fragments or of audio. It is then handed on again."""
    shared_bytes: int = 0
    """What else crossed the link during its download."""

    @property
    def end_s(self) -> float:
        return self.segment.end_s if self.until_s is None else self.until_s

    def extends(self, earlier: "Received") -> bool:
        """Whether it is the same download, with more of it ready to play."""
        return earlier.until_s is not None and self.segment == earlier.segment and self.data.startswith(earlier.data)

    @property
    def held_bytes(self) -> int:
        return len(self.data) + sum(len(piece.data) for piece in self.audio or ())


class SegmentBuffer:
    def __init__(self, start_s: float) -> None:
        self.start_s = self.end_s = start_s
        self.playhead_s = start_s
        """Playback writes this, in the playlist's time."""
        self.starved = False
        """Playback writes this too: it has nothing to show."""
        self._changed = threading.Condition()
        self._items: deque[Received | BaseException | None] = deque()
        self._queued_bytes = 0
        self._awaited = False
        self._is_filling = False
        """It has run dry, and gives nothing out until it has its reserve."""
        self._is_finished = False

    @property
    def level_s(self) -> float:
        """Zero when nothing is left, whatever the playlist promised: else a short segment could stop all for good."""
        if self._is_filling or (self.starved and self._awaited and not self._items):
            return 0.0
        return max(0.0, self.end_s - self.playhead_s)

    async def wait_for_room(self, wait_s: Callable[[], float]) -> None:
        while (left_s := POLL_S if self._queued_bytes > QUEUED_BYTES else wait_s()) > 0:
            await asyncio.sleep(min(left_s, POLL_S))

    def put(self, received: Received, reserve_s: float = 0.0) -> None:
        """It takes the place of a shorter stretch of the same segment, if that is still waiting."""
        with self._changed:
            was_dry = self._is_filling or self.end_s - self.playhead_s < DRY_S
            self.end_s = received.end_s if received.until_s is None else max(self.start_s, received.until_s)
            last = self._items[-1] if self._items else None
            if isinstance(last, Received) and last.until_s is not None and last.segment.index == received.segment.index:
                self._items.pop()
                self._queued_bytes -= last.held_bytes
                if last.audio:
                    received = replace(received, audio=(*last.audio, *(received.audio or ())))
            self._queued_bytes += received.held_bytes
            self._items.append(received)
            may_grow = not self._is_finished and self._queued_bytes <= QUEUED_BYTES
            self._is_filling = was_dry and may_grow and 0 < self.end_s - self.playhead_s < reserve_s
            self._changed.notify()

    def finish(self, error: BaseException | None = None) -> None:
        """An error comes out after the segments before it, so what is buffered still plays."""
        with self._changed:
            self._items.append(error)
            self._is_filling, self._is_finished = False, True
            self._changed.notify()

    def get(self) -> Received | None:
        with self._changed:
            self._awaited = True
            self._changed.wait_for(lambda: self._items and not self._is_filling)
            self._awaited, item = False, self._items.popleft()
            if isinstance(item, BaseException):
                raise item
            self._queued_bytes -= item.held_bytes if item else 0
            return item
