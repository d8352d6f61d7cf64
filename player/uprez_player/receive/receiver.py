"""Fetch a stream's segments, in a thread with an event loop of its own."""

import asyncio
import concurrent.futures
import threading
import time
from bisect import bisect_right
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from uprez_content.errors import StreamError, UprezError
from uprez_player.receive.abr.abandon import CHECK_EVERY_S, fallback_rung
from uprez_player.receive.abr.base import AbrState, Download
from uprez_player.receive.buffer import Received, SegmentBuffer
from uprez_player.receive.extras import DEADLINE_SHARE, Extras, ModelSink
from uprez_player.receive.http import MAX_PLAYLIST_BYTES, MAX_SEGMENT_BYTES, Client, Transfer
from uprez_player.receive.navigator import Navigator, Reach
from uprez_player.receive.playlist import MasterPlaylist, MediaPlaylist, Resource, Rung, Segment, parse_playlist
from uprez_player.settings import Settings

OPENING_PATIENCE_S = 1.0
PATIENCE_S = 60.0
"""How long to retry once playback has begun. The buffer plays on meanwhile."""
KEPT_BEHIND_S = 30.0
"""Played segments stay this long, so that a short seek back costs no download."""
POLL_S = 0.05

_Result = TypeVar("_Result")
Notify = Callable[[str, str], None]
"""Gets an event's kind and its message."""


class Receiver:
    def __init__(self, settings: Settings, reach: Reach, models: ModelSink, notify: Notify, epoch_s: float) -> None:
        self._settings, self._reach, self._models, self._notify = settings, reach, models, notify
        self._epoch_s = epoch_s
        self._playlists: dict[int, tuple[Segment, ...]] = {}
        self._inits: dict[Resource, bytes] = {}
        self._held: dict[int, Received] = {}
        self._run: concurrent.futures.Future[None] | None = None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="receive", daemon=True)
        self._thread.start()
        self._client = self._submit(self._connect()).result()

    async def _connect(self) -> Client:
        return Client(lambda message: self._notify("retry", message))

    def _submit(self, work: Coroutine[Any, Any, _Result]) -> concurrent.futures.Future[_Result]:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    @property
    def received_bytes(self) -> int:
        return self._client.received_bytes

    def open(self, url: str) -> None:
        self._submit(self._open(url)).result()

    async def _open(self, url: str) -> None:
        playlist = await self._playlist(url, OPENING_PATIENCE_S)
        if isinstance(playlist, MediaPlaylist):
            self._playlists[0], playlist = playlist.segments, MasterPlaylist((Rung(url, 1),))
        self.navigator = Navigator(playlist.rungs, self._settings, self._reach)
        self.timeline = await self._segments(self.navigator.fixed_rung or 0, OPENING_PATIENCE_S)
        manifest_url = playlist.manifest_url if self._settings.title_extras else None
        self._extras = Extras(
            manifest_url, len(self.timeline), self.navigator, self._models, lambda text: self._notify("warning", text)
        )

    async def _playlist(self, url: str, patience_s: float) -> MasterPlaylist | MediaPlaylist:
        return parse_playlist(*await self._client.get(Resource(url), MAX_PLAYLIST_BYTES, patience_s))

    async def _segments(self, rung: int, patience_s: float) -> tuple[Segment, ...]:
        """A rung's playlist is fetched when the rung is first wanted: on a thin link, every request counts."""
        if rung not in self._playlists:
            url = self.navigator.rungs[rung].url
            playlist = await self._playlist(url, patience_s)
            if isinstance(playlist, MasterPlaylist):
                raise StreamError(f"{url} is a master playlist, where a media playlist should be")
            self._playlists[rung] = playlist.segments
        return self._playlists[rung]

    def start(self, from_s: float) -> SegmentBuffer:
        """Fill a new buffer from this time on. Any earlier buffer is given up."""
        if self._run:
            self._run.cancel()
        buffer = SegmentBuffer(from_s)
        self._run = self._submit(self._fill(buffer))
        return buffer

    async def _fill(self, buffer: SegmentBuffer) -> None:
        try:
            for index in range(_index_at(self.timeline, buffer.start_s), len(self.timeline)):
                while (wait_s := self.navigator.wait_s(self.timeline[index], buffer.level_s)) > 0:
                    await asyncio.sleep(min(wait_s, POLL_S))
                received = self._held.get(index) or await self._receive(index, buffer)
                buffer.put(received)
                self._hold(received, buffer.playhead_s)
                await self._fetch_extras(buffer)
        except Exception as error:
            buffer.finish(error)
        finally:
            buffer.finish()

    def _hold(self, received: Received, playhead_s: float) -> None:
        ahead_s = self._settings.capacity_s(received.segment.duration_s) + KEPT_BEHIND_S
        self._held[received.index] = received
        self._held = {
            index: held
            for index, held in self._held.items()
            if -KEPT_BEHIND_S < held.segment.end_s - playhead_s < ahead_s
        }

    async def _receive(self, index: int, buffer: SegmentBuffer) -> Received:
        state = self.navigator.state(self.timeline, index, buffer.level_s)
        rung, wasted_bytes = self.navigator.choose(state, time.monotonic() - self._epoch_s), 0
        patience_s = PATIENCE_S if self._held else OPENING_PATIENCE_S
        while True:
            segments = await self._segments(rung, patience_s)
            segment = segments[_index_at(segments, (self.timeline[index].start_s + self.timeline[index].end_s) / 2)]
            if segment.init and segment.init not in self._inits:
                self._inits[segment.init] = (await self._client.get(segment.init, MAX_SEGMENT_BYTES, patience_s)).data
            transfer = Transfer()
            outcome = await self._download(segment, rung, state, buffer, transfer, patience_s)
            download = Download(transfer.received_bytes, time.monotonic() - transfer.started_s)
            if isinstance(outcome, bytes):
                break
            self._notify("abandon", f"segment {index}: gave up rung {rung} for rung {outcome}")
            self.navigator.record(download, None)
            rung, wasted_bytes = outcome, wasted_bytes + download.size_bytes
        self.navigator.record(download, rung)
        return Received(
            index,
            segment,
            self.navigator.rungs[rung],
            (self._inits[segment.init] if segment.init else b"") + outcome,
            len(outcome),
            requested_s=transfer.started_s - self._epoch_s,
            download_s=download.duration_s,
            buffer_s=segment.end_s - buffer.playhead_s,
            wasted_bytes=wasted_bytes,
            retries=transfer.retries,
            hints=self.navigator.hints[rung] if self.navigator.hints else None,
        )

    async def _download(
        self, segment: Segment, rung: int, state: AbrState, buffer: SegmentBuffer, transfer: Transfer, patience_s: float
    ) -> bytes | int:
        """The segment's bytes, or the lower rung to try instead."""
        task = asyncio.ensure_future(self._client.get(segment.resource, MAX_SEGMENT_BYTES, patience_s, transfer))
        try:
            while not (await asyncio.wait([task], timeout=CHECK_EVERY_S))[0]:
                so_far = Download(transfer.received_bytes, time.monotonic() - transfer.started_s)
                total_bytes = transfer.total_bytes or state.sizes_bytes[0][rung]
                lower = fallback_rung(state, rung, so_far, total_bytes, buffer.level_s)
                if lower is not None and self.navigator.fixed_rung is None:
                    return lower
            return task.result().data
        finally:
            task.cancel()

    async def _fetch_extras(self, buffer: SegmentBuffer) -> None:
        while due := self._extras.due(buffer.level_s):
            try:
                async with asyncio.timeout(DEADLINE_SHARE * buffer.level_s):
                    body = await self._client.get(*due, OPENING_PATIENCE_S)
            except TimeoutError:
                self._extras.postpone()
                return
            except UprezError as error:
                self._extras.drop(str(error))
            else:
                self._extras.deliver(body.data)
                if due[0].span:  # one piece between two segments
                    return

    async def _shut_down(self) -> None:
        rest = asyncio.all_tasks() - {asyncio.current_task()}
        for task in rest:
            task.cancel()
        await asyncio.gather(*rest, return_exceptions=True)
        await self._client.close()

    def close(self) -> None:
        if not self._loop.is_closed():
            self._submit(self._shut_down()).result()
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()


def _index_at(segments: tuple[Segment, ...], time_s: float) -> int:
    return max(0, bisect_right(segments, time_s, key=lambda segment: segment.start_s) - 1)
