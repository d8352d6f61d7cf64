"""When a source's frames arrived, or would have if we had kept up with it."""

import math

WINDOW_S = 1.0
IDLE_SHARE = 0.5
"""A reader that waits for so much of its time is not what holds the frames back."""
CATCH_UP_WINDOW_S = 0.25
JUMP_S = 1.5


class ArrivalClock:
    def __init__(self, max_lead_s: float = math.inf) -> None:
        self.arrived_s = 0.0
        """Of the latest frame."""
        self.caught_up_s = 0.0
        """When the reader last had time to spare. Whatever it reads was not there before then, however late it is."""
        self._spell_start_s = self._spell_waited_s = 0.0
        self._max_lead_s = max_lead_s
        self._last_time_s: float | None = None
        self._offset_s = 0.0
        """From the source's clock to ours."""
        self._pace_offset_s = 0.0
        self._window_start_s = 0.0
        self._window_offset_s = math.inf
        self._waited_s = 0.0

    def _jumps(self, time_s: float) -> bool:
        return self._last_time_s is None or abs(time_s - self._last_time_s) > JUMP_S

    def waited(self, duration_s: float, now_s: float) -> None:
        """For the source, until now."""
        self._waited_s += duration_s
        self._spell_waited_s += duration_s
        if (elapsed_s := now_s - self._spell_start_s) >= CATCH_UP_WINDOW_S:
            if not self.caught_up_s or self._spell_waited_s >= IDLE_SHARE * elapsed_s:
                self.caught_up_s = now_s
            self._spell_start_s, self._spell_waited_s = now_s, 0.0

    def early_s(self, time_s: float, now_s: float) -> float:
        """How long to hold this frame back."""
        return 0 if self._jumps(time_s) else time_s + self._pace_offset_s - self._max_lead_s - now_s

    def add(self, time_s: float, now_s: float) -> None:
        offset_s = now_s - time_s
        if self._jumps(time_s):
            self._offset_s = self._pace_offset_s = offset_s
            self._begin_window(now_s)
        self._last_time_s = time_s
        self._offset_s = min(self._offset_s, offset_s)
        self._window_offset_s = min(self._window_offset_s, offset_s)
        if (elapsed_s := now_s - self._window_start_s) >= WINDOW_S:
            if self._waited_s >= IDLE_SHARE * elapsed_s:
                self._offset_s = self._window_offset_s
            self._begin_window(now_s)
        self.arrived_s = time_s + self._offset_s

    def _begin_window(self, now_s: float) -> None:
        self._window_start_s = now_s
        self._window_offset_s = math.inf
        self._waited_s = 0.0
