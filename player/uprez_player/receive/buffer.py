"""Downloaded segments on their way to the decoder."""

import queue
from dataclasses import dataclass

from uprez_content.title.hints import RungHints
from uprez_player.receive.playlist import Rung, Segment


@dataclass(frozen=True, eq=False)
class Received:
    index: int
    segment: Segment
    rung: Rung
    data: bytes
    """With its init section in front, so that it decodes alone."""
    size_bytes: int
    requested_s: float
    download_s: float
    buffer_s: float
    """Just after it arrived."""
    wasted_bytes: int = 0
    retries: int = 0
    hints: RungHints | None = None


class SegmentBuffer:
    """The receiver bounds it, by pausing while too much time is buffered."""

    def __init__(self, start_s: float) -> None:
        self.start_s = start_s
        self.playhead_s = start_s
        """Playback writes this, in the playlist's time."""
        self.end_s = start_s
        self._queue: queue.SimpleQueue[Received | BaseException | None] = queue.SimpleQueue()

    @property
    def level_s(self) -> float:
        return max(0.0, self.end_s - self.playhead_s)

    def put(self, received: Received) -> None:
        self.end_s = received.segment.end_s
        self._queue.put(received)

    def finish(self, error: BaseException | None = None) -> None:
        """An error comes out after the segments before it, so what is buffered still plays."""
        self._queue.put(error)

    def get(self) -> Received | None:
        item = self._queue.get()
        if isinstance(item, BaseException):
            raise item
        return item
