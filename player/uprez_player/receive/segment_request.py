"""What requests for video and for audio share. Each is for one segment, in a form that `Recovery` can try again."""

import asyncio
import contextlib
from dataclasses import dataclass
from typing import TypeVar

from uprez_content.media.timestamps.stamps import unwrapped
from uprez_content.system.errors import StreamError
from uprez_player.log.records import Notify
from uprez_player.receive.buffer import Received, SegmentBuffer
from uprez_player.receive.clock import Clock
from uprez_player.receive.errors import DamagedError
from uprez_player.receive.hls.playlist import Resource, Rung, Segment
from uprez_player.receive.hls.track import Cursor, Track
from uprez_player.receive.http import Client
from uprez_player.receive.limits import MAX_PLAYLIST_BYTES, MAX_SEGMENT_BYTES
from uprez_player.receive.recovery import Recovery, Request
from uprez_player.receive.segment_loader import Demux, SegmentLoader
from uprez_player.receive.stream import Stream
from uprez_player.receive.transfer import Transfer

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class FetchContext:
    """What every request of a session works with."""

    stream: Stream
    client: Client
    loader: SegmentLoader
    demux_video: Demux
    demux_audio: Demux
    clock: Clock
    notify: Notify
    epoch_s: float

    def demux_for(self, rung: Rung) -> Demux:
        return self.demux_video if rung.has_video else self.demux_audio

    async def fetch_with_recovery(self, request: Request[_Result], buffer: SegmentBuffer) -> _Result:
        return await Recovery(request, buffer, self.stream.reload, self.clock, self.notify).run()


async def first_timestamp_s(demux: Demux, data: bytes) -> float | None:
    with contextlib.suppress(StreamError):
        return await asyncio.to_thread(lambda: demux(data).origin_s)
    return None


class SegmentRequest:
    def __init__(self, context: FetchContext, cursor: Cursor, demux: Demux) -> None:
        self._context, self._cursor, self._demux = context, cursor, demux
        self._transfers: dict[Resource, Transfer] = {}
        self._damaged: set[Resource] = set()
        self._discarded_bytes = self._discarded_tries = 0
        self.segment: Segment | None = None
        """The one that was tried last."""

    @property
    def live(self) -> bool:
        return not self._context.stream.playlists.video.playlist.ended

    @property
    def progressed_s(self) -> float:
        return max((transfer.progressed_s for transfer in self._transfers.values()), default=0)

    async def _begin_transfer(self, segment: Segment) -> Transfer:
        """Or take an earlier one up again. The key and the init section come first, so that they are not timed."""
        context = self._context
        if segment.discontinuity and context.stream.playlists.video.was_live:
            context.loader.clear_cache()  # an encoder that restarts may write new ones under the old names
        try:
            await context.loader.prerequisites(segment)
        except DamagedError:
            context.loader.clear_cache()
            raise
        new = Transfer(segment.resource, MAX_SEGMENT_BYTES, context.clock.now_s())
        return self._transfers.setdefault(segment.resource, new)

    async def _assemble(self, segment: Segment, body: bytes) -> bytes | None:
        """None the first time that a file comes damaged, since that may have happened on the way."""
        context = self._context
        hashed = context.stream.master.manifest_url is not None
        try:
            return await context.loader.assemble(segment, body, self._demux, hashed)
        except DamagedError as error:
            context.loader.clear_cache()  # the fault may lie in the key or the init section
            self._discarded_bytes += len(body)
            self._discarded_tries += self._transfers.pop(segment.resource).retries + 1
            if segment.resource in self._damaged:
                raise
            self._damaged.add(segment.resource)
            context.notify("retry", str(error))
            return None

    async def _realign(self, track: Track, segment: Segment, data: bytes, anchor: Received) -> bool:
        """Check a live track's estimated place by media timestamps, which all of a stream's playlists share (RFC 8216
        §6.2.4). Returns whether the track has moved, so that `segment` is not the one that was wanted."""
        if segment.discontinuity_sequence != anchor.segment.discontinuity_sequence:
            return False  # their clocks are unrelated, so the check is left to a later segment
        own_s = await first_timestamp_s(self._demux, data)
        anchor_s = await first_timestamp_s(self._context.demux_for(anchor.rung), anchor.data)
        if own_s is None or anchor_s is None:
            return track.correct(0)
        return track.correct(unwrapped(own_s, anchor_s) - anchor_s - (segment.start_s - anchor.segment.start_s))

    async def _any_answers(self, resources: list[Resource]) -> bool:
        for resource in resources:
            first_byte = Resource(resource.url, (resource.span[0] if resource.span else 0, 1))
            with contextlib.suppress(StreamError):
                await self._context.client.get(first_byte, MAX_PLAYLIST_BYTES, patience_s=0)
                return True
        return False
