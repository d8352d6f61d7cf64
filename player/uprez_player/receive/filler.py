"""Fill a buffer with a stream's segments, from one time to the end."""

import asyncio
from dataclasses import replace

from uprez_content.errors import StreamError, UprezError
from uprez_player.receive.buffer import Received, SegmentBuffer, SoundPiece
from uprez_player.receive.errands import Means, PictureErrand, SoundErrand
from uprez_player.receive.extras import DEADLINE_SHARE
from uprez_player.receive.playlist import Segment
from uprez_player.receive.recovery import Skips, UnavailableError, insist
from uprez_player.receive.track import ROUNDING_S, Cursor

KEPT_AROUND_S, KEPT_BYTES = 60.0, 64 << 20
EXTRAS_PATIENCE_S = 1.0
MOST_SILENT_SEGMENTS = 3
"""After so many failures in a row the sound is given up, since each holds the picture back."""


class Kept:
    """Segments near the playhead, so that a short seek downloads no picture again."""

    def __init__(self) -> None:
        self._held: list[Received] = []

    def at(self, time_s: float) -> Received | None:
        return next((r for r in self._held if r.segment.start_s <= time_s + ROUNDING_S < r.segment.end_s), None)

    def add(self, received: Received, playhead_s: float) -> None:
        near = (held for held in self._held if abs(held.segment.end_s - playhead_s) < KEPT_AROUND_S)
        self._held = [*near, received]
        while sum(held.held_bytes for held in self._held) > KEPT_BYTES:
            del self._held[0]


class Filler:
    def __init__(self, means: Means, buffer: SegmentBuffer, kept: Kept) -> None:
        self._means, self._buffer, self._kept = means, buffer, kept
        self._cursor = Cursor(buffer.start_s)
        self._sound_cursor: Cursor | None = None
        self._silent_segments = 0
        self._skips = Skips(means.notify)

    async def run(self) -> None:
        try:
            while outcome := await self._picture():
                if isinstance(outcome, Received):
                    self._skips.good()
                    sound = await self._sound(outcome.segment) if self._means.stream.sound_url else None
                    self._buffer.put(replace(outcome, sound=sound))
                    await self._fetch_extras()
                self._cursor = Cursor.after(outcome.segment if isinstance(outcome, Received) else outcome)
            self._skips.finish()
        except Exception as error:
            self._buffer.finish(error)
        finally:
            self._buffer.finish()

    async def _picture(self) -> Received | Segment | None:
        """The next segment; only its entry in the playlist if it is passed over; None at the end."""
        means, buffer, previous = self._means, self._buffer, self._cursor.previous
        kept = self._kept.at(self._cursor.time_s)
        if kept and (previous is None or kept.segment.start_s >= previous.end_s - previous.duration_s / 4):
            await buffer.wait_for_room(lambda: means.stream.navigator.wait_s(kept.segment, buffer.level_s))
            return kept
        errand = PictureErrand(means, self._cursor, buffer)
        try:
            outcome = await insist(errand, buffer, means.stream.reload, means.notify)
        except UnavailableError as error:
            assert errand.segment is not None
            if errand.remains is None:
                self._skips.add(errand.segment.index, error)
                return errand.segment
            means.notify("damage", f"{error}; showing what decodes")
            return errand.remains
        if isinstance(outcome, Segment):
            means.notify("gap", f"segment {outcome.index} is marked as a gap")
        elif outcome:
            self._kept.add(outcome, buffer.playhead_s)
            missed_s = outcome.segment.start_s - self._cursor.time_s
            if previous and means.stream.current.was_live and missed_s > previous.duration_s / 2:
                means.notify("skip", f"skipped {missed_s:.0f} s that the live playlist no longer lists")
        return outcome

    async def _sound(self, picture: Segment) -> tuple[SoundPiece, ...]:
        """A fault in the sound leaves silence, and never ends the picture."""
        means, pieces = self._means, []
        cursor = self._sound_cursor
        if cursor is None or cursor.time_s < picture.start_s - picture.duration_s:
            # Live playlists are lined up only roughly, so the sound starts early.
            cursor = Cursor(picture.start_s - (picture.duration_s if means.stream.current.was_live else 0))
        while self._silent_segments < MOST_SILENT_SEGMENTS:
            errand = SoundErrand(means, cursor, picture)
            try:
                outcome = await insist(errand, self._buffer, means.stream.reload, means.notify)
            except StreamError as error:
                self._silent_segments += 1
                given_up = self._silent_segments == MOST_SILENT_SEGMENTS
                means.notify("warning", f"{'playing on in silence' if given_up else 'a gap in the sound'}: {error}")
                outcome = errand.segment
            if outcome is None:
                break
            if isinstance(outcome, SoundPiece):
                self._silent_segments = 0
                pieces.append(outcome)
            cursor = Cursor.after(outcome.segment if isinstance(outcome, SoundPiece) else outcome)
        self._sound_cursor = cursor
        return tuple(pieces)

    async def _fetch_extras(self) -> None:
        extras, buffer = self._means.stream.extras, self._buffer
        while due := extras.due(buffer.level_s):
            try:
                async with asyncio.timeout(DEADLINE_SHARE * buffer.level_s):
                    body = await self._means.client.get(*due, EXTRAS_PATIENCE_S)
            except TimeoutError:
                extras.postpone()
                return
            except UprezError as error:
                extras.drop(str(error))
            else:
                extras.deliver(body.data)
                if due[0].span:  # one piece between two segments
                    return
