"""Fill a buffer with a stream's segments, from one time to the end."""

import asyncio
import math
from dataclasses import replace

from uprez_player.receive.audio_stream_controller import AudioStreamController
from uprez_player.receive.back_buffer import BackBuffer
from uprez_player.receive.buffer import Received, SegmentBuffer
from uprez_player.receive.errors import UnavailableError
from uprez_player.receive.hls.playlist import Segment
from uprez_player.receive.hls.track import Cursor
from uprez_player.receive.progressive import audio_wanted_s, playable_until_s
from uprez_player.receive.recovery import Skips
from uprez_player.receive.segment_request import FetchContext
from uprez_player.receive.sidecar_loader import SidecarLoader
from uprez_player.receive.video_request import Arrival, VideoRequest


class StreamController:
    def __init__(
        self, context: FetchContext, buffer: SegmentBuffer, back_buffer: BackBuffer, sidecars: SidecarLoader
    ) -> None:
        self._context, self._buffer, self._back_buffer, self._sidecars = context, buffer, back_buffer, sidecars
        self._cursor = Cursor(buffer.start_s)
        self._last: Received | None = None
        self._audio = AudioStreamController(context, buffer, back_buffer)
        self._skips = Skips(context.notify)
        self._arrival: Arrival | None = None
        """What there is so far of the segment that is being loaded."""
        self._arrived = asyncio.Event()
        self._handed_s = -math.inf
        self._reserve_s = 0.0

    async def run(self) -> None:
        try:
            while outcome := await self._load_beside_audio():
                if isinstance(outcome, Received):
                    self._skips.good()
                    self._last = outcome
                    await self._complete(outcome)
                    await self._sidecars.load_due(self._buffer, self._reserve_s)
                self._cursor = Cursor.after(outcome.segment if isinstance(outcome, Received) else outcome)
            self._skips.finish()
        except Exception as error:
            self._buffer.finish(error)
        finally:
            self._buffer.finish()

    async def _load_beside_audio(self) -> Received | Segment | None:
        """While a title's segment arrives, its audio is kept a little ahead of it, and what has both plays."""
        self._arrival = None
        video = asyncio.ensure_future(self._load())
        video.add_done_callback(lambda _: self._arrived.set())
        try:
            while not video.done():
                await self._arrived.wait()
                self._arrived.clear()
                if (arrival := self._arrival) and not video.done():
                    wanted_s = audio_wanted_s(arrival.received.segment, arrival.frame_ends_s, self._buffer.start_s)
                    await self._audio.load(arrival.received, wanted_s, self._hand_on_part)
                    self._hand_on_part()
            return video.result()
        finally:
            video.cancel()

    async def _load(self) -> Received | Segment | None:
        return await self._from_back_buffer() or await self._from_server()

    def _on_arrival(self, arrival: Arrival) -> None:
        self._arrival = arrival
        self._arrived.set()
        if arrival.frame_ends_s:
            self._back_buffer.add(replace(arrival.received, until_s=arrival.frame_ends_s[-1]), self._buffer.playhead_s)
        self._hand_on_part()

    async def _complete(self, received: Received) -> None:
        self._arrival = Arrival.of_whole(received)
        self._hand_on_part()
        await self._audio.load(received, received.segment.end_s, self._hand_on_part)
        self._hand_on(received)

    def _hand_on_part(self) -> None:
        if arrival := self._arrival:
            until_s = playable_until_s(arrival.frame_ends_s, self._audio.end_s)
            if until_s is not None and until_s > self._handed_s:
                self._hand_on(replace(arrival.received, until_s=until_s))

    def _hand_on(self, received: Received) -> None:
        assert self._arrival is not None
        self._handed_s = received.end_s
        if self._arrival.frame_ends_s:
            self._reserve_s = self._context.stream.abr.reserve_s(received.rung, self._arrival.so_far)
        self._buffer.put(replace(received, audio=self._audio.take(received)), self._reserve_s)

    async def _from_back_buffer(self) -> Received | None:
        held, previous = self._back_buffer.at(self._cursor.time_s), self._cursor.previous
        if held and held.segment.part and previous is None:
            held = self._back_buffer.first_part_of(held)
        elif held and held.segment.part and not (self._last and self._last.rung == held.rung):
            return None
        if held is None or (previous and held.segment.start_s < previous.end_s - previous.duration_s / 4):
            return None
        await self._buffer.wait_for_room(lambda: self._context.stream.abr.wait_s(held.segment, self._buffer.level_s))
        return held

    async def _from_server(self) -> Received | Segment | None:
        """The next segment; only its entry in the playlist if it is passed over; None at the end."""
        context, previous = self._context, self._cursor.previous
        request = VideoRequest(context, self._cursor, self._buffer, self._last, self._on_arrival)
        try:
            outcome = await context.fetch_with_recovery(request, self._buffer)
        except UnavailableError as error:
            assert request.segment is not None
            if request.damaged_copy is None:
                self._skips.add(request.segment.index, error)
                return request.segment
            context.notify("damage", f"{error}; showing what decodes")
            return request.damaged_copy
        if isinstance(outcome, Segment):
            context.notify("gap", f"segment {outcome.index} is marked as a gap")
        elif outcome:
            self._back_buffer.add(outcome, self._buffer.playhead_s)
            missed_s = outcome.segment.start_s - self._cursor.time_s
            if previous and context.stream.playlists.video.was_live and missed_s > previous.duration_s / 2:
                context.notify("skip", f"skipped {missed_s:.0f} s that the live playlist no longer lists")
        return outcome
