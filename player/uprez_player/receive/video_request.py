"""The request for the next segment of video, from the rung that the ABR policy picks."""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from uprez_content.system.errors import StreamError
from uprez_player.receive.abr.abandon import CHECK_EVERY_S, fallback_rung
from uprez_player.receive.abr.base import AbrState, Download
from uprez_player.receive.abr.controller import ENDLESS_S
from uprez_player.receive.buffer import Received, SegmentBuffer
from uprez_player.receive.errors import DamagedError
from uprez_player.receive.fragments import FragmentIndex
from uprez_player.receive.hls.playlist import Resource, Segment
from uprez_player.receive.hls.track import LIVE_DELAY_TARGETS, Cursor
from uprez_player.receive.limits import MAX_SKIPS_IN_A_ROW
from uprez_player.receive.progressive import frame_ends_s
from uprez_player.receive.recovery import Alternatives
from uprez_player.receive.segment_request import FetchContext, SegmentRequest
from uprez_player.receive.transfer import Transfer
from uprez_player.receive.variant_selector import VariantSelector


class Arrival(NamedTuple):
    """As much of a segment as has come."""

    received: Received
    frame_ends_s: list[float]
    """Where it could be cut short. Nowhere, unless it is of a title and its audio is separate or absent."""
    so_far: Download | None
    """None once it is whole."""

    @classmethod
    def of_whole(cls, received: Received) -> "Arrival":
        index = FragmentIndex(received.data if received.tick_rate else b"")
        index.extend(received.data)
        return cls(received, frame_ends_s(received.rung, received.segment, index), None)


class VideoRequest(SegmentRequest):
    def __init__(
        self,
        context: FetchContext,
        cursor: Cursor,
        buffer: SegmentBuffer,
        last: Received | None,
        on_arrival: Callable[[Arrival], None],
    ) -> None:
        """`last` is the segment that was received before this one."""
        super().__init__(context, cursor, context.demux_for(context.stream.abr.rungs[0]))
        self._stream, self._buffer, self._last = context.stream, buffer, last
        self._on_arrival = on_arrival
        self._link_bytes_before = 0
        self._selector = self._new_selector()
        self._abr_state: AbrState | None = None
        """None until the policy has chosen."""
        self.damaged_copy: Received | None = None
        """For want of a whole one."""

    def _new_selector(self) -> VariantSelector:
        return VariantSelector(self._stream.abr, self._stream.health, self._stream.playlists.video_url)

    async def attempt(self) -> Received | Segment | None:
        """The segment alone if it is a gap, and None at the end of the stream."""
        if self._selector.abr is not self._stream.abr:  # the playlists have been replaced
            self._selector, self._abr_state = self._new_selector(), None
        while segment := await self._next_segment():
            self.segment = segment
            if self._abr_state is None:
                await self._choose_rung(segment)
            elif segment.gap:
                if not self._selector.fail_over(Alternatives.ALL_RUNGS):
                    return segment
            elif received := await self._load(segment, self._abr_state):
                self._selector.record_success()
                return received
        return None

    def fail_over(self, among: Alternatives) -> str | None:
        if self._selector.abr is self._stream.abr and self._selector.fail_over(among):
            return "a backup" if among is Alternatives.BACKUPS else "another rung"
        return None

    def begin_round(self) -> None:
        self._selector.begin_round()

    async def stream_goes_on(self) -> bool:
        """Whether a later segment answers; or, after the last, its playlist."""
        if self.segment is None:
            return False
        playlists, start_s = self._stream.playlists, self.segment.end_s - self.segment.duration_s / 2
        later = (each.resource for each in playlists.video.segments if each.start_s > start_s and not each.gap)
        return await self._any_answers(list(islice(later, MAX_SKIPS_IN_A_ROW)) or [Resource(playlists.video_url)])

    async def _next_segment(self) -> Segment | None:
        """A live playlist may have yet to list it. None at the end."""
        playlists = self._stream.playlists
        while True:
            url = self._selector.variant.url
            track = await playlists.track(url)
            if segment := track.following(self._cursor):
                playlists.video_url = url
                return segment
            if track.playlist.ended:
                return None
            if not (track.stalled and await self._turn_to_growing_variant()):
                await playlists.wait_for_reload(url)

    async def _turn_to_growing_variant(self) -> bool:
        selector = self._selector
        for rung, variant in selector.others():
            with contextlib.suppress(StreamError):
                if (await self._stream.playlists.track(variant.url)).following(self._cursor):
                    self._context.notify("failover", f"trying {variant.url}: {selector.variant.url} has stalled")
                    selector.turn_to(rung, variant)
                    return True
        return False

    async def _choose_rung(self, segment: Segment) -> None:
        abr, track, buffer = self._stream.abr, self._stream.playlists.video, self._buffer
        await buffer.wait_for_room(lambda: abr.wait_s(segment, buffer.level_s))
        now_s = self._now_s
        if segment.part is not None:
            self._abr_state = abr.edge_state(segment, track.playlist.target_s, buffer.level_s)
            if segment.part == 0:
                self._selector.prefer(abr.choose_at_edge(self._abr_state, buffer.level_s, now_s))
            elif self._last:  # it may be from the back buffer
                self._selector.prefer(next((at for at, each in enumerate(abr.rungs) if each == self._last.rung), 0))
            return
        state = abr.state(track.segments, segment.index - track.segments[0].index, buffer.level_s, buffer.start_s)
        if not track.playlist.ended:  # a live stream has no end to plan for, and cannot fill the buffer
            reach_s = max(LIVE_DELAY_TARGETS * track.playlist.target_s, state.buffer_s + state.remaining_s)
            capacity_s = min(state.capacity_s, max(reach_s, LIVE_DELAY_TARGETS * segment.duration_s))
            state = replace(state, capacity_s=capacity_s, remaining_s=ENDLESS_S)
        self._abr_state = state
        self._selector.prefer(abr.choose(state, now_s))

    async def _load(self, segment: Segment, state: AbrState) -> Received | None:
        """None if it should be tried anew, perhaps on another rung."""
        abr, rung, transfer = self._stream.abr, self._selector.rung, await self._begin_transfer(segment)
        self._link_bytes_before = self._context.client.received_bytes
        higher: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        if self._tick_rate and not segment.key:
            self._follow(segment, transfer, (await self._context.loader.prerequisites(segment)).init, state, higher)
        outcome = await self._download(transfer, state, higher, may_abandon=segment.part is None)
        download = self._so_far(transfer)
        if isinstance(outcome, int):
            self._context.notify("abandon", f"segment {segment.index}: gave up rung {rung} for rung {outcome}")
            abr.record(download, None)
            self._selector.prefer(outcome)
            return None
        abr.record(download, rung, bool(segment.part))
        try:
            data = await self._assemble(segment, outcome)
        except DamagedError as error:
            if error.partial_data:
                self.damaged_copy = self._received(segment, error.partial_data, transfer, download)
            raise
        if data is None or await self._is_misplaced(segment, data):
            return None
        return self._received(segment, data, transfer, download)

    def _follow(
        self, segment: Segment, transfer: Transfer, init: bytes, state: AbrState, higher: asyncio.Future[int]
    ) -> None:
        """Report the download's start, and then each fragment. They can be checked only once all have come.

        If the first shows that a higher rung should take its place, that is put in `higher`, and nothing is reported.
        """
        index = FragmentIndex(init)

        def report() -> None:
            so_far = self._so_far(transfer)
            received = self._received(segment, init + transfer.data[: index.size_bytes], transfer, so_far)
            ends_s = frame_ends_s(received.rung, segment, index)
            buffer_s = (ends_s[-1] if ends_s else segment.start_s) - self._buffer.playhead_s
            self._on_arrival(Arrival(replace(received, size_bytes=index.size_bytes, buffer_s=buffer_s), ends_s, so_far))

        def take_data() -> None:
            is_first = not index.fragments
            if higher.done() or not index.extend(transfer.data):
                return
            if is_first and (index.fragments > 1 or index.size_bytes < (transfer.total_bytes or 0)):
                rung = self._stream.abr.reconsider(state, self._selector.rung, self._so_far(transfer), self._now_s)
                if rung is not None and self._selector.is_usable(rung):
                    higher.set_result(rung)
                    return
            report()

        transfer.on_data = take_data
        report()

    async def _download(
        self, transfer: Transfer, state: AbrState, higher: asyncio.Future[int], may_abandon: bool
    ) -> bytes | int:
        """The segment's bytes, or another rung to try instead."""
        rung, task = self._selector.rung, asyncio.ensure_future(self._context.client.download(transfer))
        awaited: list[asyncio.Future[Any]] = [task, higher]
        try:
            while True:
                with contextlib.suppress(TimeoutError):
                    async with self._context.clock.timeout(CHECK_EVERY_S):
                        await asyncio.wait(awaited, return_when=asyncio.FIRST_COMPLETED)
                if higher.done():
                    return higher.result()
                if task.done():
                    return task.result().data
                so_far = self._so_far(transfer)
                left_bytes = (transfer.total_bytes or state.sizes_bytes[0][rung]) - transfer.received_bytes
                lower = fallback_rung(state, rung, so_far, so_far.size_bytes + left_bytes, self._buffer.level_s)
                if may_abandon and lower is not None and self._selector.is_usable(lower):
                    return lower
        finally:
            task.cancel()

    def _so_far(self, transfer: Transfer) -> Download:
        """With the audio that shares the link, or the link would seem slower than it is."""
        link_bytes = self._context.client.received_bytes - self._link_bytes_before
        return Download(max(transfer.received_bytes, link_bytes), self._context.clock.now_s() - transfer.started_s)

    @property
    def _now_s(self) -> float:
        return self._context.clock.now_s() - self._context.epoch_s

    @property
    def _tick_rate(self) -> float | None:
        is_title = self._stream.master.manifest_url is not None and not self._stream.playlists.video.was_live
        return self._selector.variant.fps if is_title else None

    async def _is_misplaced(self, segment: Segment, data: bytes) -> bool:
        playlists = self._stream.playlists
        if playlists.video.aligned:
            return False
        if self._last is None:
            playlists.align_all_with_video()
            return False
        return await self._realign(playlists.video, segment, data, self._last)

    def _received(self, segment: Segment, data: bytes, transfer: Transfer, download: Download) -> Received:
        hints, track = self._stream.abr.hints, self._stream.playlists.video
        others = [each for each in self._transfers.values() if each is not transfer]
        return Received(
            segment,
            self._selector.variant,
            data,
            transfer.received_bytes,
            requested_s=transfer.started_s - self._context.epoch_s,
            download_s=download.duration_s,
            buffer_s=segment.end_s - self._buffer.playhead_s,
            wasted_bytes=self._discarded_bytes + sum(each.received_bytes for each in others),
            retries=self._discarded_tries + sum(each.retries for each in self._transfers.values()),
            hints=hints[self._selector.rung] if hints else None,
            last=track.playlist.ended and segment == track.segments[-1],
            is_live=track.was_live,
            is_show=track.was_live and self._stream.master.manifest_url is not None,
            tick_rate=self._tick_rate,
            shared_bytes=download.size_bytes - transfer.received_bytes,
        )
