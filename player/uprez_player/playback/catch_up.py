"""Keep live playback near the edge: a little faster when it has fallen behind, and by a jump after a long outage."""

import math

from uprez_player.playback.controls import Controls
from uprez_player.receive.live_window import LiveWindow

SPEED = 1.05
BEHIND_S = 0.15
JUMP_S = 10.0
LEAST_BUFFER_S = 0.5
MARGIN_PER_STALL_S, MAX_MARGIN_S = 0.25, 2.0
"""A link that has stalled needs more buffer than the server advises."""
MARGIN_HALF_LIFE_S = 60.0


class CatchUp:
    def __init__(self, controls: Controls) -> None:
        self._controls = controls
        self._is_following = False
        self._margin_s = 0.0
        self._was_starved = True
        self._position_s = 0.0

    def begin(self, window: LiveWindow | None, position_s: float) -> None:
        """At the start, and after a seek. A viewer who has gone back, or paused, is left where they are."""
        self._is_following = bool(window and window.keeps_up and position_s > window.live_s - 2 * window.slack_s - 2)
        self._was_starved, self._position_s = True, position_s

    def tick(self, window: LiveWindow | None, position_s: float, buffer_s: float, is_starved: bool) -> None:
        controls = self._controls
        self._is_following &= not controls.paused
        if not window or not self._is_following:
            controls.speed = 1.0
            return
        self._margin_s *= 0.5 ** (max(0, position_s - self._position_s) / MARGIN_HALF_LIFE_S)
        if is_starved and not self._was_starved:
            self._margin_s = min(MAX_MARGIN_S, self._margin_s + MARGIN_PER_STALL_S)
        self._was_starved, self._position_s = is_starved, position_s
        behind_s = window.live_s - window.slack_s - self._margin_s - position_s
        if behind_s > JUMP_S and not is_starved:
            controls.seek_to_s, controls.message = math.inf, "Back to the live edge"
        is_behind = behind_s > (0 if controls.speed > 1 else BEHIND_S)
        controls.speed = SPEED if is_behind and buffer_s > LEAST_BUFFER_S else 1.0
