"""Record a call on its source's timeline: one frame for each of the source's, so that `compare` can score it."""

from collections import deque
from fractions import Fraction
from pathlib import Path

from uprez_content.media.audio.buffer import AudioBuffer
from uprez_content.media.audio.samples import Samples
from uprez_content.media.frame import Frame
from uprez_content.variants.call.protocol import Message
from uprez_player.playback.recorder import Recorder

AUDIO_WAIT_S = 0.5
"""A frame's audio comes after it, so it is written this much later."""
LONGEST_GAP_S = 120
LONGEST_LEAD_S = 5
"""A receiver whose first frame comes later than this has joined midway, and its recording starts there."""
FPS_RANGE = (0.01, 1000)


class CallRecording:
    def __init__(self, path: Path, force: bool) -> None:
        self._recorder, self._audio = Recorder(path, force=force), AudioBuffer()
        self._fps: Fraction | None = None
        """None with a sender or a relay of protocol 1. Each frame then keeps the time at which it was captured."""
        self._origin_s: float | None = None
        self._waiting: deque[tuple[int, Frame]] = deque()
        self._written, self._last_index = 0, -1
        self._has_begun = False

    def set_timing(self, timing: Message) -> None:
        numerator, _, denominator = timing.payload[:32].partition(b"/")
        if not self._has_begun and numerator.isdigit() and (denominator or b"1").isdigit():
            fps = Fraction(int(numerator), int(denominator or 1) or 1)
            if FPS_RANGE[0] <= fps <= FPS_RANGE[1]:
                self._fps, self._origin_s = fps, timing.captured_s

    def add_audio(self, samples: Samples, captured_s: float) -> None:
        if self._origin_s is not None:
            self._audio.add(captured_s - self._origin_s, samples)

    def add_frame(self, picture: Frame, captured_s: float) -> None:
        if self._origin_s is None or (not self._has_begun and captured_s - self._origin_s > LONGEST_LEAD_S):
            self._origin_s = captured_s
        self._has_begun = True
        if self._fps is None:
            self._recorder.add_live(picture, captured_s - self._origin_s, self._audio)
            return
        self._last_index = max(self._last_index, self._index_at(captured_s))
        self._waiting.append((self._last_index, picture))
        self._write_until(self._last_index - round(AUDIO_WAIT_S * self._fps))

    def end_at(self, end_s: float) -> None:
        """The last frame stands in for any after it that were not sent."""
        if self._waiting:
            self._last_index = max(self._last_index, self._index_at(end_s) - 1)

    def close(self) -> None:
        try:
            self._write_until(self._last_index + 1)
        finally:
            self._recorder.close()

    def _index_at(self, time_s: float) -> int:
        """A long gap, such as a jump of the sender's clock, is cut short."""
        assert self._fps is not None and self._origin_s is not None
        ahead_s = time_s - self._origin_s - self._last_index / self._fps
        if not -LONGEST_LEAD_S <= ahead_s <= LONGEST_GAP_S:
            self._origin_s = time_s - (self._last_index + 1) / self._fps
        return round((time_s - self._origin_s) * self._fps)

    def _write_until(self, end_index: int) -> None:
        """Each frame is repeated until the next that was shown."""
        while self._fps and self._written < end_index:
            while len(self._waiting) > 1 and self._waiting[1][0] <= self._written:
                self._waiting.popleft()
            time_s = float(self._written / self._fps)
            self._recorder.add(self._waiting[0][1], time_s, float(1 / self._fps), self._audio)
            self._audio.forget_before(time_s)
            self._written += 1
