"""Lay a live source's frames and audio on one steady timeline, whatever its clock does and however often it is away."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from uprez_content.encode.source import Block
from uprez_content.media.audio.buffer import AudioBuffer
from uprez_content.media.audio.samples import SAMPLE_RATE, Samples
from uprez_content.media.frame import Frame
from uprez_content.media.inputs.arrival import JUMP_S
from uprez_content.media.timestamps.frame_rate import JITTER_FRAMES

AWAY_AFTER_S = 1.5
MAX_LEAD_S = 12.0
BACK_JUMP_S = 0.5
AUDIO_WAIT_S = 1.0
"""Frames wait this long for their audio."""
AUDIO_REACH_S = 3.0
"""Audio further than this from the video is on another clock, or on one that the video has yet to jump to."""
STILL_AFTER_S = 2.0
"""When audio runs this far ahead, the picture is standing still, as a shared screen's may."""
LATE_S, BACKLOG_CHECK_S = 0.25, 0.5


@dataclass(frozen=True)
class LiveBlock(Block):
    """Of one frame."""

    arrived_s: float = 0.0
    is_away: bool = False
    ready_s: float = 0.0
    """When a machine of any speed could have begun on it. Only the time since then is this machine's fault."""
    is_clip: bool = False
    """It is a lesson's, and shows a film or a camera's scene."""


class _Tick(NamedTuple):
    frame: Frame
    arrived_s: float
    is_away: bool = False


class LiveTimeline:
    """`now_s` is always on the clock that frames' `arrived_s` are on."""

    def __init__(self, fps: Fraction, has_audio: bool, slate: Callable[[Frame], Frame] | None) -> None:
        """Without a `slate` to show meanwhile, time stands still while the source is away."""
        self._fps = float(fps)
        self._has_audio = has_audio
        self._make_slate = slate
        self._audio = AudioBuffer()
        self._unplaced: deque[tuple[float, Samples]] = deque()
        self._waiting: deque[_Tick] = deque()
        self._ticks = 0
        """How many have their frame."""
        self._last: _Tick | None = None
        self._last_time_s = 0.0
        self._shift_s: float | None = None
        """From the source's clock to the timeline."""
        self._audio_shift_s = 0.0
        self._expects_audio = False
        self._due_s = math.inf
        """When the next tick's frame should come."""
        self._backlog: tuple[float, float] | None = None

    @property
    def is_away(self) -> bool:
        return self._last is not None and self._last.is_away

    def restart(self, now_s: float, has_audio: bool) -> None:
        """The connection has ended, or a new one has begun."""
        self._shift_s = None
        self.expect_audio(has_audio)
        self._unplaced.clear()
        self._due_s = min(self._due_s, now_s) if self._last else math.inf

    def expect_audio(self, has_audio: bool) -> None:
        self._expects_audio = has_audio and self._has_audio

    def add_frame(self, time_s: float, frame: Frame, arrived_s: float, now_s: float) -> None:
        step_s, self._last_time_s = time_s - self._last_time_s, time_s
        next_s = self._ticks / self._fps
        if self._shift_s is not None:
            late_s = next_s - time_s - self._shift_s
            if step_s < -BACK_JUMP_S or late_s < -max(JUMP_S + 1 / self._fps, STILL_AFTER_S):
                self._shift_s = None
            elif self.is_away and late_s > LATE_S:
                if self._is_backlog(late_s, now_s):
                    return
                self._shift_s = None
        if self._shift_s is None:
            self._shift_s, self._audio_shift_s = next_s - time_s, 0.0
        self._backlog = None
        position = (time_s + self._shift_s) * self._fps
        # A source that is faster than the timeline has a frame nearer to each tick than its jitter is.
        if position >= self._ticks - JITTER_FRAMES * min(1, max(0.5, step_s * self._fps)):
            while self._last and position > self._ticks + JITTER_FRAMES:
                self._add(self._last._replace(arrived_s=arrived_s), now_s)
            self._add(_Tick(frame, arrived_s), now_s)
        self._place_audio()

    def _is_backlog(self, late_s: float, now_s: float) -> bool:
        """The slate has had these frames' ticks. They are passed over for as long as they come faster than time."""
        if self._backlog and now_s - self._backlog[0] < BACKLOG_CHECK_S:
            return True
        is_gaining = self._backlog is None or late_s < self._backlog[1] - LATE_S
        self._backlog = now_s, late_s
        return is_gaining

    def _add(self, tick: _Tick, now_s: float) -> None:
        self._waiting.append(tick)
        self._last = tick
        self._ticks += 1
        due_s = now_s if math.isinf(self._due_s) else self._due_s
        self._due_s = (due_s if tick.is_away else min(max(due_s, now_s), now_s + MAX_LEAD_S)) + 1 / self._fps

    def add_audio(self, time_s: float, samples: Samples, now_s: float) -> None:
        if not self._has_audio:
            return
        self._unplaced.append((time_s, samples))
        self._place_audio()
        if sum(len(each) for _, each in self._unplaced) > AUDIO_REACH_S * SAMPLE_RATE:
            if self._shift_s is not None and not self.is_away:
                self._audio_shift_s = self._ticks / self._fps - self._shift_s - time_s
            self._unplaced.popleft()
        is_heard = self._shift_s is not None and self._last and not self.is_away
        while is_heard and self._last and self._heard_s - self._ticks / self._fps > STILL_AFTER_S:
            self._add(self._last._replace(arrived_s=now_s), now_s)

    @property
    def _heard_s(self) -> float:
        return (self._audio.end or 0) / SAMPLE_RATE

    def _place_audio(self) -> None:
        if self._shift_s is None or self._backlog:
            return
        shift_s, next_s = self._shift_s + self._audio_shift_s, self._ticks / self._fps
        chunks, self._unplaced = self._unplaced, deque()
        for time_s, samples in chunks:
            if abs(time_s + shift_s - next_s) <= AUDIO_REACH_S:
                self._audio.add(time_s + shift_s, samples)
                self._unplaced.clear()  # what came before it was of a clock that is gone
            else:
                self._unplaced.append((time_s, samples))

    def fill(self, now_s: float) -> None:
        """Show the slate up to now, if the source is overdue."""
        if not self._make_slate or not self._last:
            return
        is_sounding = self._heard_s > self._ticks / self._fps + AUDIO_WAIT_S
        if not self.is_away and now_s < self._due_s + max(AWAY_AFTER_S, 2 / self._fps) + is_sounding * STILL_AFTER_S:
            return
        slate = self._last.frame if self.is_away else self._make_slate(self._last.frame)
        self._due_s = max(self._due_s, now_s - MAX_LEAD_S)  # the machine may have slept
        while self._due_s <= now_s:
            self._add(_Tick(slate, self._due_s, is_away=True), now_s)

    def blocks(self, is_ending: bool = False) -> Iterator[LiveBlock]:
        """Those that are ready."""
        while self._waiting:
            first = self._ticks - len(self._waiting)
            start, end = (round(tick * SAMPLE_RATE / self._fps) for tick in (first, first + 1))
            is_audio_coming = self._expects_audio and not self.is_away and (self._audio.end or 0) < end
            if is_audio_coming and not is_ending and len(self._waiting) <= AUDIO_WAIT_S * self._fps:
                return
            tick = self._waiting.popleft()
            samples = self._audio.read(start, end - start) if self._has_audio else None
            self._audio.forget_before(first / self._fps)
            yield LiveBlock(first, [tick.frame], samples, tick.arrived_s, tick.is_away)
