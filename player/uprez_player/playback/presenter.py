"""The playback loop: show each frame on time, enhanced if it is ready and by bicubic if it is not."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from uprez_player.decode.queue import Batch
from uprez_player.decode.thread import DecodeThread
from uprez_player.playback.clock import Clock, Timer
from uprez_player.playback.compositor import Composite, Compositor, FrameRef
from uprez_player.playback.controls import Command, Controls, Screen
from uprez_player.playback.devices import AudioOutput
from uprez_player.playback.log_collector import LogCollector
from uprez_player.playback.recorder import Recorder
from uprez_player.playback.status import StatusReporter

TICK_S = 0.02
BATCH_POLL_S = 0.004
LEAST_LEAD_S, MOST_LEAD_S = 0.008, 0.08
"""A frame is drawn this long before it is due, out of sight: the slower drawing is, the sooner."""
DRAW_SAFETY, DRAW_TIME_WEIGHT = 2.5, 0.1
GRACE_S = 0.012
"""A batch that comes no later than this is no stall."""
LATE_S = 0.03
"""A frame that would be later than this is dropped, which keeps video in step with audio."""
LONGEST_FREEZE_S = 0.25
"""But on a machine that cannot keep up, one is shown this often all the same."""
REDRAW_S = 0.2
"""Over a long frame, subtitles and the overlay are drawn this often."""
STEP_BACK_TICKS = 1.4
"""The nearest frame is then the one before, and a playlist's rounding cannot lead back into the same segment."""


class Stop(Enum):
    END = auto()
    QUIT = auto()


class _Interrupted(Exception):
    """The viewer has asked to seek or to quit."""


@dataclass
class Outputs:
    screen: Screen
    open_audio: Callable[[], AudioOutput | None]
    collector: LogCollector
    recorder: Recorder | None
    on_tick: Callable[[float], None]
    """Gets the playhead; it may raise to end the session."""
    on_command: Callable[[Command, Composite, float], None]
    """Gets a command that is not about time, with the picture on the screen and its time in the playlist."""


class Presenter:
    def __init__(
        self, outputs: Outputs, controls: Controls, compositor: Compositor, status: StatusReporter, timer: Timer = time
    ) -> None:
        self.av_offset_s: float | None = None
        self._out, self._controls, self._compositor, self._status = outputs, controls, compositor, status
        self._timer, self._clock = timer, Clock(timer)
        self._audio: AudioOutput | None = None
        self._audio_opened = False
        self._shown: Composite | None = None
        self._drawn: Composite | None = None
        self._shown_at_s = self._drawn_at_s = self._draw_s = self._drift_s = 0.0
        self._frame_owed = False
        """The next frame is shown at once, even while paused: at the start, after a seek and for a step."""

    @property
    def has_shown_a_frame(self) -> bool:
        return self._shown is not None

    @property
    def _lead_s(self) -> float:
        return min(MOST_LEAD_S, LEAST_LEAD_S + DRAW_SAFETY * self._draw_s)

    @property
    def _position_s(self) -> float:
        """The playhead in the playlist's time, from which the stream's own clock may drift."""
        return self._clock.now_s() - self._drift_s

    def play(self, decoder: DecodeThread) -> Stop | float:
        """Play until the end or until the viewer quits; or until they seek, and then return where to."""
        self._decoder, self._drift_s, self._frame_owed = decoder, 0.0, True
        self._halt(decoder.segments.start_s)
        controls, due_s = self._controls, None
        try:
            while batch := self._next_batch(due_s):
                for index in range(batch.info.frames):
                    self._play_frame(source := FrameRef(batch, index))
                    due_s = source.time_s + source.duration_s
            return Stop.END
        except _Interrupted:
            target_s = (self._position_s if controls.seek_to_s is None else controls.seek_to_s) + controls.seek_by_s
            controls.seek_by_s, controls.seek_to_s = 0, None
            return Stop.QUIT if controls.quit else max(0.0, target_s)
        finally:
            self._halt(self._clock.now_s())
            self._out.collector.end_segment()

    def _next_batch(self, due_s: float | None) -> Batch | None:
        """Only the network and the decoder are ever waited for. `due_s` is None at the start and after a seek."""
        queue, stall_s, stalled = self._decoder.batches, 0.0, False
        if due_s is not None:
            self._wait_until(due_s - self._lead_s)
        try:
            while (batch := queue.peek(0)) is None:
                if not stalled and due_s is not None and self._clock.now_s() > due_s + GRACE_S:
                    stall_s, stalled, self._controls.changed = self._clock.now_s() - due_s, True, True
                    self._halt(due_s)
                since_s = self._timer.monotonic()
                self._timer.sleep(BATCH_POLL_S)
                self._tick(buffering=stalled or due_s is None)
                stall_s += self._timer.monotonic() - since_s if stalled and not self._controls.paused else 0
        except EOFError:
            return None
        self._drift_s = batch.info.segment_start_s - batch.source.segment.start_s
        audio_begins = not self._audio_opened and self._decoder.audio.end is not None
        if audio_begins:
            self._audio, self._audio_opened = self._out.open_audio(), True
        if due_s is None or stalled or batch.follows_gap or audio_begins:
            self._halt(FrameRef(batch, 0).time_s)
            self._frame_owed = self._frame_owed or not self._controls.paused
        self._out.collector.begin_batch(queue.take(), stall_s)
        return batch

    def _play_frame(self, source: FrameRef) -> None:
        self._wait_until(source.time_s - self._lead_s)
        dropped = self._is_late(source.last_tick_s - self._draw_s) or not self._show(source)
        bypassed = source.batch.enhanced is not None and self._shown is not None and self._shown.model is None
        ticks, tick_s = source.ticks, source.batch.tick_s
        try:
            if ticks > 1:
                self._wait_until(source.last_tick_s - self._lead_s, redraws=True)
        except _Interrupted:
            ticks = 1 + round((self._time_in(source) - source.time_s) / tick_s)
            raise
        finally:
            self._out.collector.frame(dropped, bypassed, ticks)
            if self._out.recorder and self._shown:
                duration_s = source.duration_s - (source.ticks - ticks) * tick_s
                self._out.recorder.add(self._shown.picture, source.time_s, tick_s, self._decoder.audio, duration_s)

    def _time_in(self, source: FrameRef) -> float:
        """The playhead, kept within the frame's own ticks."""
        return min(max(self._clock.now_s(), source.time_s), source.last_tick_s)

    def _is_late(self, time_s: float) -> bool:
        may_drop = self._clock.running and self._timer.monotonic() - self._shown_at_s <= LONGEST_FREEZE_S
        return may_drop and self._clock.now_s() - time_s > LATE_S

    def _show(self, source: FrameRef) -> bool:
        """False if the frame was too late by the time it had been drawn."""
        started_s = self._timer.monotonic()
        self._draw(composite := self._compositor.compose(source))
        self._draw_s += DRAW_TIME_WEIGHT * (self._timer.monotonic() - started_s - self._draw_s)
        self._wait_until(source.time_s)
        if self._drawn is not composite or self._controls.changed:  # by a pause or a key, in the wait
            self._draw(composite := self._compositor.compose(source))
        if self._is_late(source.last_tick_s):
            return False
        self._out.screen.flip()
        self._shown, self._shown_at_s = composite, self._timer.monotonic()
        if self._frame_owed:
            self._frame_owed = False
            self._halt(source.time_s)
        elif self._audio and self._clock.running and (heard_s := self._audio.position_s()) is not None:
            self.av_offset_s = max(self.av_offset_s or 0, abs(heard_s - source.time_s))
        return True

    def _wait_until(self, time_s: float, redraws: bool = False) -> None:
        """Run the clock up to this time, or stand still while paused."""
        while not self._frame_owed:
            self._tick(buffering=False)
            left_s = TICK_S if self._controls.paused else time_s - self._clock.now_s()
            if left_s <= 0:
                return
            is_stale = self._controls.changed or self._timer.monotonic() - self._drawn_at_s > REDRAW_S
            if redraws and is_stale and self._clock.running and left_s > self._lead_s:
                self._redraw()
            self._timer.sleep(min(left_s, TICK_S))

    def _tick(self, buffering: bool) -> None:
        controls, clock, decoder = self._controls, self._clock, self._decoder
        self._out.screen.poll(controls)
        while controls.commands and not self._frame_owed and self._shown and controls.seek_to_s is None:
            self._obey(controls.commands.popleft(), self._shown)
        if controls.quit or controls.seek_by_s or controls.seek_to_s is not None:
            raise _Interrupted
        if controls.paused and clock.running:
            self._halt(clock.now_s())
        elif not (controls.paused or buffering or self._frame_owed):
            clock.start()
            clock.set_speed(controls.speed)
            self._follow_audio()
        if controls.paused and self._shown and not self._frame_owed:
            self._compositor.request_still(self._shown.source)
        if not clock.running and (controls.changed or self._status.is_stale()):
            self._redraw(buffering)
        now_s = clock.now_s()
        decoder.batches.now_s = now_s + self._lead_s
        decoder.segments.playhead_s, decoder.segments.starved = now_s - self._drift_s, buffering
        decoder.audio.forget_before(min(now_s, self._shown.source.time_s) if self._shown else now_s)
        self._out.on_tick(now_s)

    def _obey(self, command: Command, shown: Composite) -> None:
        source = shown.source
        position_s = self._time_in(source) - self._drift_s
        if command is Command.STEP_FORWARD:
            self._controls.paused = self._frame_owed = True
        elif command is Command.STEP_BACK:
            self._controls.paused = True
            start_s = source.batch.decoded.times_s[source.index] - self._drift_s
            self._controls.seek_to_s = start_s - STEP_BACK_TICKS * source.duration_s / source.ticks
        else:
            self._out.on_command(command, shown, position_s)

    def _follow_audio(self) -> None:
        if self._audio:
            self._audio.feed(
                self._decoder.audio, 0 if self._controls.muted else self._controls.volume, self._controls.speed
            )
            if (heard_s := self._audio.position_s()) is not None:
                self._clock.follow(heard_s)

    def _halt(self, at_s: float) -> None:
        self._clock.stop(at_s)
        if self._audio:
            self._audio.restart(at_s)

    def _redraw(self, buffering: bool = False) -> None:
        self._shown = self._shown and self._compositor.compose(self._shown.source)
        self._draw(self._shown, buffering)
        self._out.screen.flip()

    def _draw(self, composite: Composite | None, buffering: bool = False) -> None:
        self._controls.changed, self._drawn = False, composite
        self._drawn_at_s = self._timer.monotonic()
        position_s = (
            self._time_in(composite.source) - self._drift_s if composite and not buffering else self._position_s
        )
        caption, status = self._status.describe(composite, position_s, self._decoder.segments, buffering)
        self._out.screen.draw(composite.draft if composite else None, caption, status)

    def close(self) -> None:
        if self._audio:
            self._audio.close()
            self._audio = None
