"""Receive an HLS stream, in a thread with an event loop of its own."""

from collections.abc import Sequence
from concurrent.futures import Future

from uprez_content.loop import LoopThread
from uprez_player.receive.address import Address
from uprez_player.receive.buffer import SegmentBuffer
from uprez_player.receive.errands import Means
from uprez_player.receive.filler import Filler, Kept
from uprez_player.receive.http import Client
from uprez_player.receive.loader import Check, Loader
from uprez_player.receive.playlist import Rung
from uprez_player.receive.stream import Stream, Wishes
from uprez_player.records import Notify


class Receiver:
    def __init__(
        self, address: Address, wishes: Wishes, checks: tuple[Check, Check], notify: Notify, epoch_s: float
    ) -> None:
        """`checks` are for a segment of picture and one of sound."""

        async def connect() -> Client:
            return Client(address, lambda message: notify("retry", message))

        self._loop = LoopThread("receive")
        self._client = self._loop.run(connect())
        self._stream = Stream(address.url, self._client, wishes, notify)
        self._means = Means(self._stream, self._client, Loader(self._client), *checks, notify, epoch_s)
        self._kept = Kept()
        self._run: Future[None] | None = None

    def open(self) -> None:
        self._loop.run(self._stream.open())

    @property
    def received_bytes(self) -> int:
        return self._client.received_bytes

    @property
    def rungs(self) -> Sequence[Rung]:
        return self._stream.navigator.rungs

    @property
    def usable_rungs(self) -> Sequence[Rung]:
        return self._stream.navigator.usable_rungs

    @property
    def live(self) -> bool:
        return not self._stream.current.playlist.ended

    @property
    def end_s(self) -> float:
        return self._stream.current.end_s

    def start(self, from_s: float | None = None) -> SegmentBuffer:
        """Fill a new buffer from this time on, or from the stream's start. Any earlier buffer is given up."""
        if self._run:
            self._run.cancel()
        track = self._stream.current
        if from_s is None:
            from_s = track.latest_start_s if self.live and not track.playlist.event else 0.0
        from_s = max(track.segments[0].start_s, min(from_s, track.latest_start_s) if self.live else from_s)
        buffer = SegmentBuffer(from_s)
        self._run = self._loop.submit(Filler(self._means, buffer, self._kept).run())
        return buffer

    def close(self) -> None:
        self._loop.close(self._client.close)
