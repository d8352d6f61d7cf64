"""Fetching one segment of picture or of sound, in a form that `recovery.insist` can try again."""

import asyncio
import contextlib
import time
from dataclasses import dataclass, replace
from itertools import islice

from uprez_content.errors import StreamError
from uprez_player.receive.abr.abandon import CHECK_EVERY_S, fallback_rung
from uprez_player.receive.abr.base import AbrState, Download
from uprez_player.receive.buffer import Received, SegmentBuffer, SoundPiece
from uprez_player.receive.http import Client, Transfer
from uprez_player.receive.limits import MAX_PLAYLIST_BYTES, MAX_SKIPS_IN_A_ROW
from uprez_player.receive.loader import Check, DamagedError, Loader
from uprez_player.receive.navigator import Navigator
from uprez_player.receive.playlist import Resource, Segment
from uprez_player.receive.stream import Stream
from uprez_player.receive.track import LIVE_DELAY_TARGETS, Cursor
from uprez_player.records import Notify

MOST_RUNGS_TRIED = 3
ENDLESS_S = 24 * 3600.0


@dataclass(frozen=True)
class Means:
    """What every errand of a session works with."""

    stream: Stream
    client: Client
    loader: Loader
    check_picture: Check
    check_sound: Check
    notify: Notify
    epoch_s: float


class _Errand:
    def __init__(self, means: Means, cursor: Cursor) -> None:
        self._means, self._cursor = means, cursor
        self._transfers: dict[Resource, Transfer] = {}
        self._damaged: set[Resource] = set()
        self._spoilt_bytes = self._retries = 0
        self.segment: Segment | None = None
        """The one that was tried last."""

    @property
    def progressed_s(self) -> float:
        return max((transfer.progressed_s for transfer in self._transfers.values()), default=0)

    def _transfer(self, segment: Segment) -> Transfer:
        return self._transfers.setdefault(segment.resource, Transfer())

    async def _assemble(self, segment: Segment, body: bytes, check: Check) -> bytes | None:
        """None the first time that a file comes damaged, since that may have happened on the way."""
        stream = self._means.stream
        try:
            return await self._means.loader.assemble(segment, body, check, stream.master.manifest_url is not None)
        except DamagedError as error:
            self._spoilt_bytes += len(body)
            self._retries += self._transfers.pop(segment.resource).retries + 1
            if segment.resource in self._damaged:
                raise
            self._damaged.add(segment.resource)
            self._means.notify("retry", str(error))
            return None

    async def _answers(self, resources: list[Resource]) -> bool:
        for resource in resources:
            with contextlib.suppress(StreamError):
                first_byte = Resource(resource.url, (resource.span[0] if resource.span else 0, 1))
                return bool(await self._means.client.get(first_byte, MAX_PLAYLIST_BYTES, patience_s=0))
        return False


class PictureErrand(_Errand):
    def __init__(self, means: Means, cursor: Cursor, buffer: SegmentBuffer) -> None:
        super().__init__(means, cursor)
        self._buffer = buffer
        self._navigator: Navigator | None = None
        self._rung = 0
        self._state: AbrState | None = None
        """None until the policy has chosen."""
        self._failed: set[int] = set()
        self.remains: Received | None = None
        """A damaged copy, for want of a whole one."""

    async def attempt(self) -> Received | Segment | None:
        """The segment alone if it is a gap, and None at the end of the stream."""
        stream = self._means.stream
        while True:
            if self._navigator is not stream.navigator:  # at first, and when the playlists have been replaced
                self._navigator, self._state, self._failed = stream.navigator, None, set()
                urls, fixed = [rung.url for rung in stream.navigator.rungs], stream.navigator.fixed_rung
                self._rung = urls.index(stream.current_url) if fixed is None else fixed
            if self._state is None and not await self._choose():
                return None
            segment = await stream.upcoming(stream.navigator.rungs[self._rung].url, self._cursor)
            if segment is None:
                return None
            self.segment = segment
            if segment.gap:
                if not self.change_rung(only_down=False):
                    return segment
            elif received := await self._fetch(segment):
                return received

    async def _choose(self) -> bool:
        stream, buffer = self._means.stream, self._buffer
        segment = self.segment = await stream.upcoming(stream.navigator.rungs[self._rung].url, self._cursor)
        if segment is None:
            return False
        await buffer.wait_for_room(lambda: stream.navigator.wait_s(segment, buffer.level_s))
        track = stream.current
        state = stream.navigator.state(track.segments, segment.index - track.segments[0].index, buffer.level_s)
        if not track.playlist.ended:  # a live stream has no end to plan for, and cannot fill the buffer
            reach_s = max(LIVE_DELAY_TARGETS * track.playlist.target_s, state.buffer_s + state.remaining_s)
            capacity_s = min(state.capacity_s, max(reach_s, LIVE_DELAY_TARGETS * segment.duration_s))
            state = replace(state, capacity_s=capacity_s, remaining_s=ENDLESS_S)
        self._state, choice = state, stream.navigator.choose(state, time.monotonic() - self._means.epoch_s)
        self._rung = self._rung if choice in self._failed else choice
        return True

    async def _fetch(self, segment: Segment) -> Received | None:
        """None if it should be tried anew, perhaps on another rung."""
        navigator = self._means.stream.navigator
        await self._means.loader.prepare(segment)
        transfer = self._transfer(segment)
        outcome = await self._download(segment, transfer)
        download = Download(transfer.received_bytes, time.monotonic() - transfer.started_s)
        if isinstance(outcome, int):
            self._means.notify("abandon", f"segment {segment.index}: gave up rung {self._rung} for rung {outcome}")
            navigator.record(download, None)
            self._rung = outcome
            return None
        navigator.record(download, self._rung)
        try:
            data = await self._assemble(segment, outcome, self._means.check_picture)
        except DamagedError as error:
            self.remains = self._received(segment, error.remains, transfer, download) if error.remains else self.remains
            raise
        return None if data is None else self._received(segment, data, transfer, download)

    async def _download(self, segment: Segment, transfer: Transfer) -> bytes | int:
        """The segment's bytes, or the lower rung to try instead."""
        state, rung = self._state, self._rung
        assert state is not None
        task = asyncio.ensure_future(self._means.loader.download(segment, transfer))
        try:
            while not (await asyncio.wait([task], timeout=CHECK_EVERY_S))[0]:
                so_far = Download(transfer.received_bytes, time.monotonic() - transfer.started_s)
                total_bytes = transfer.total_bytes or state.sizes_bytes[0][rung]
                lower = fallback_rung(state, rung, so_far, total_bytes, self._buffer.level_s)
                if lower is not None and lower not in self._failed and self._means.stream.navigator.fixed_rung is None:
                    return lower
            return task.result()
        finally:
            task.cancel()

    def _received(self, segment: Segment, data: bytes, transfer: Transfer, download: Download) -> Received:
        stream, others = self._means.stream, [each for each in self._transfers.values() if each is not transfer]
        return Received(
            segment,
            stream.navigator.rungs[self._rung],
            data,
            download.size_bytes,
            requested_s=transfer.started_s - self._means.epoch_s,
            download_s=download.duration_s,
            buffer_s=segment.end_s - self._buffer.playhead_s,
            wasted_bytes=self._spoilt_bytes + sum(each.received_bytes for each in others),
            retries=self._retries + sum(each.retries for each in self._transfers.values()),
            hints=stream.navigator.hints[self._rung] if stream.navigator.hints else None,
            last=stream.current.playlist.ended and segment == stream.current.segments[-1],
        )

    def change_rung(self, only_down: bool) -> bool:
        navigator = self._means.stream.navigator
        if navigator is not self._navigator or navigator.fixed_rung is not None:
            return False
        if not only_down:
            self._failed.add(self._rung)
        order = [*range(self._rung - 1, -1, -1), *([] if only_down else range(self._rung + 1, len(navigator.rungs)))]
        rung = next((rung for rung in order if rung not in self._failed), None)
        if rung is None or len(self._failed) >= MOST_RUNGS_TRIED:
            return False
        self._rung = rung
        return True

    async def stream_goes_on(self) -> bool:
        """Whether a later segment answers; or, after the last, its playlist."""
        stream = self._means.stream
        if self.segment is None:
            return False
        start_s = self.segment.end_s - self.segment.duration_s / 2
        later = (s.resource for s in stream.current.segments if s.start_s > start_s and not s.gap)
        return await self._answers(list(islice(later, MAX_SKIPS_IN_A_ROW)) or [Resource(stream.current_url)])


class SoundErrand(_Errand):
    """For the next segment of a separate sound track, if the picture's segment needs it."""

    def __init__(self, means: Means, cursor: Cursor, picture: Segment) -> None:
        super().__init__(means, cursor)
        self._picture = picture

    async def attempt(self) -> SoundPiece | Segment | None:
        """The segment alone if it is a gap, and None if no more is needed."""
        stream, lacking_s = self._means.stream, self._picture.end_s - self._cursor.time_s
        slack_s = min(0.5, self._picture.duration_s / 2)  # the two playlists cut at slightly different times
        if stream.sound_url is None or lacking_s <= 0:
            return None
        segment = self.segment = await stream.upcoming(stream.sound_url, self._cursor, wait=lacking_s > slack_s)
        if segment is None or (segment.discontinuity and lacking_s < slack_s):
            return None
        while not segment.gap:
            body = await self._means.loader.download(segment, self._transfer(segment))
            if data := await self._assemble(segment, body, self._means.check_sound):
                return SoundPiece(segment, data)
        return segment

    def change_rung(self, only_down: bool) -> bool:
        return False

    async def stream_goes_on(self) -> bool:
        return await self._answers([self._picture.resource])
