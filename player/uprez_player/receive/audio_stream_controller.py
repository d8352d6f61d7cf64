"""Load the separate audio that goes with each segment of video. A fault leaves silence, and never ends the video."""

from collections import Counter
from collections.abc import Callable

from uprez_content.system.errors import StreamError
from uprez_player.receive.audio_request import AudioRequest, slack_s
from uprez_player.receive.back_buffer import BackBuffer
from uprez_player.receive.buffer import AudioSegment, Received, SegmentBuffer
from uprez_player.receive.hls.renditions import audio_rendition
from uprez_player.receive.hls.track import Cursor
from uprez_player.receive.progressive import AUDIO_PREROLL_S
from uprez_player.receive.segment_request import FetchContext

MOST_FAILURES = 3
"""After so many in a row a rendition is given up, since each holds the video back."""


class AudioStreamController:
    def __init__(self, context: FetchContext, buffer: SegmentBuffer, back_buffer: BackBuffer) -> None:
        self._context, self._buffer, self._back_buffer = context, buffer, back_buffer
        self.end_s = buffer.start_s
        """Video up to this time has all the audio that it will get."""
        self._cursor: Cursor | None = None
        """None until audio has come from a playlist, and again after a segment with muxed audio."""
        self._pieces: list[AudioSegment] = []
        self._failures: Counter[str] = Counter()

    def take(self, video: Received) -> tuple[AudioSegment, ...] | None:
        """What has come since it was last called. None if this video's audio is muxed in."""
        pieces, self._pieces = tuple(self._pieces), []
        return pieces if self._url_for(video) else None

    async def load(self, video: Received, until_s: float, on_progress: Callable[[], None]) -> None:
        """What is missing up to a time in this segment."""
        url = self._url_for(video)
        self._cursor = self._resume_at(video) if url else None
        while url and self._cursor and self._failures[url] < MOST_FAILURES:
            request = AudioRequest(self._context, self._cursor, video, until_s, self._back_buffer)
            try:
                outcome = await self._context.fetch_with_recovery(request, self._buffer)
            except StreamError as error:
                self._failures[url] += 1
                given_up = self._failures[url] == MOST_FAILURES
                result = "playing on in silence" if given_up else "a gap in the sound"
                self._context.notify("warning", f"{result}: {error}")
                outcome = request.segment
            if outcome is None:
                break
            if isinstance(outcome, AudioSegment):
                self._failures[url] = 0
                self._pieces.append(outcome)
                if not self._back_buffer.audio(outcome.segment):
                    self._back_buffer.add_audio(outcome, self._buffer.playhead_s)
            self._cursor = Cursor.after(outcome.segment if isinstance(outcome, AudioSegment) else outcome)
            self.end_s = max(self.end_s, self._cursor.time_s)
            if self.end_s < until_s:
                on_progress()
        self.end_s = max(self.end_s, until_s)

    def _url_for(self, video: Received) -> str | None:
        rendition = audio_rendition(video.rung, self._context.stream.options.audio)
        return rendition.url if rendition else None

    def _resume_at(self, received: Received) -> Cursor:
        video = received.segment
        if self._cursor and self._cursor.time_s >= video.start_s - video.duration_s:
            return self._cursor
        if received.tick_rate:  # its playlists keep exact time
            return Cursor(max(video.start_s, self._buffer.start_s - AUDIO_PREROLL_S))
        # A little early: this segment's first audio may be listed before it, or muxed audio may have ended short.
        is_first = self._buffer.end_s == self._buffer.start_s and not self._context.stream.playlists.video.was_live
        return Cursor(video.start_s - (0 if is_first or video.discontinuity else slack_s(video)))
