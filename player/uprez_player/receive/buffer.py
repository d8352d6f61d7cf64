"""Downloaded segments on their way to the decoder."""

import asyncio
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from uprez_content.title.hints import RungHints
from uprez_player.receive.hls.playlist import Rung, Segment

QUEUED_BYTES = 256 << 20
POLL_S = 0.05


@dataclass(frozen=True, eq=False)
class AudioSegment:
    segment: Segment
    data: bytes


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
    """What a separate audio playlist adds up to this segment's end. None where the audio is muxed into `data`."""
    is_live: bool = False
    is_show: bool = False
    """From `uprez live`, whose timestamps count from the show's start."""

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

    @property
    def level_s(self) -> float:
        """Zero when nothing is left, whatever the playlist promised: else a short segment could stop all for good."""
        if self.starved and self._awaited and not self._items:
            return 0.0
        return max(0.0, self.end_s - self.playhead_s)

    async def wait_for_room(self, wait_s: Callable[[], float]) -> None:
        while (left_s := POLL_S if self._queued_bytes > QUEUED_BYTES else wait_s()) > 0:
            await asyncio.sleep(min(left_s, POLL_S))

    def put(self, received: Received) -> None:
        with self._changed:
            self.end_s = received.segment.end_s
            self._queued_bytes += received.held_bytes
            self._items.append(received)
            self._changed.notify()

    def finish(self, error: BaseException | None = None) -> None:
        """An error comes out after the segments before it, so what is buffered still plays."""
        with self._changed:
            self._items.append(error)
            self._changed.notify()

    def get(self) -> Received | None:
        with self._changed:
            self._awaited = True
            self._changed.wait_for(lambda: self._items)
            self._awaited, item = False, self._items.popleft()
            if isinstance(item, BaseException):
                raise item
            self._queued_bytes -= item.held_bytes if item else 0
            return item
