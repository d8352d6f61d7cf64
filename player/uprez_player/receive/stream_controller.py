"""Fill a buffer with a stream's segments, from one time to the end."""

from dataclasses import replace

from uprez_player.receive.audio_stream_controller import AudioStreamController
from uprez_player.receive.back_buffer import BackBuffer
from uprez_player.receive.buffer import Received, SegmentBuffer
from uprez_player.receive.errors import UnavailableError
from uprez_player.receive.hls.playlist import Segment
from uprez_player.receive.hls.track import Cursor
from uprez_player.receive.recovery import Skips
from uprez_player.receive.segment_request import FetchContext
from uprez_player.receive.sidecar_loader import SidecarLoader
from uprez_player.receive.video_request import VideoRequest


class StreamController:
    def __init__(
        self, context: FetchContext, buffer: SegmentBuffer, back_buffer: BackBuffer, sidecars: SidecarLoader
    ) -> None:
        self._context, self._buffer, self._back_buffer, self._sidecars = context, buffer, back_buffer, sidecars
        self._cursor = Cursor(buffer.start_s)
        self._last: Received | None = None
        self._audio = AudioStreamController(context, buffer)
        self._skips = Skips(context.notify)

    async def run(self) -> None:
        try:
            while outcome := await self._from_back_buffer() or await self._from_server():
                if isinstance(outcome, Received):
                    self._skips.good()
                    self._last = outcome
                    self._buffer.put(replace(outcome, audio=await self._audio.load_for(outcome)))
                    await self._sidecars.load_due(self._buffer)
                self._cursor = Cursor.after(outcome.segment if isinstance(outcome, Received) else outcome)
            self._skips.finish()
        except Exception as error:
            self._buffer.finish(error)
        finally:
            self._buffer.finish()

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
        request = VideoRequest(context, self._cursor, self._buffer, self._last)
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
