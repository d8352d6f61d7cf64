"""Load the separate audio that goes with each segment of video. A fault leaves silence, and never ends the video."""

from collections import Counter

from uprez_content.system.errors import StreamError
from uprez_player.receive.audio_request import AudioRequest, slack_s
from uprez_player.receive.buffer import AudioSegment, Received, SegmentBuffer
from uprez_player.receive.hls.playlist import Segment
from uprez_player.receive.hls.renditions import audio_rendition
from uprez_player.receive.hls.track import Cursor
from uprez_player.receive.segment_request import FetchContext

MOST_FAILURES = 3
"""After so many in a row a rendition is given up, since each holds the video back."""


class AudioStreamController:
    def __init__(self, context: FetchContext, buffer: SegmentBuffer) -> None:
        self._context, self._buffer = context, buffer
        self._cursor: Cursor | None = None
        """None until audio has come from a playlist, and again after a segment with muxed audio."""
        self._failures: Counter[str] = Counter()

    async def load_for(self, video: Received) -> tuple[AudioSegment, ...] | None:
        """What is missing up to this segment's end. None if its audio is muxed in."""
        rendition = audio_rendition(video.rung, self._context.stream.options.audio)
        if rendition is None or rendition.url is None:
            self._cursor = None
            return None
        pieces, self._cursor = [], self._resume_at(video.segment)
        while self._failures[rendition.url] < MOST_FAILURES:
            request = AudioRequest(self._context, self._cursor, video)
            try:
                outcome = await self._context.fetch_with_recovery(request, self._buffer)
            except StreamError as error:
                self._failures[rendition.url] += 1
                given_up = self._failures[rendition.url] == MOST_FAILURES
                result = "playing on in silence" if given_up else "a gap in the sound"
                self._context.notify("warning", f"{result}: {error}")
                outcome = request.segment
            if outcome is None:
                break
            if isinstance(outcome, AudioSegment):
                self._failures[rendition.url] = 0
                pieces.append(outcome)
            self._cursor = Cursor.after(outcome.segment if isinstance(outcome, AudioSegment) else outcome)
        return tuple(pieces)

    def _resume_at(self, video: Segment) -> Cursor:
        if self._cursor and self._cursor.time_s >= video.start_s - video.duration_s:
            return self._cursor
        # A little early: this segment's first audio may be listed before it, or muxed audio may have ended short.
        is_first = self._buffer.end_s == self._buffer.start_s and not self._context.stream.playlists.video.was_live
        return Cursor(video.start_s - (0 if is_first or video.discontinuity else slack_s(video)))
