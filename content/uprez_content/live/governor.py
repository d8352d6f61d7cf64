"""Keep a show in real time: do less when the machine falls behind, and more again when it has time to spare."""

from collections.abc import Sequence
from typing import NamedTuple

from uprez_content.encode.ladder import RatePlan

WINDOW_S = 2.0
BEHIND_S = 0.8
GAINING = 1.05
"""A show that goes so much faster than real time is catching up by itself."""
SKIP_S, LAST_SKIP_S = 8.0, 2.5
"""So far behind, frames are thrown away; and at the last level, so far."""
SPARE_LOAD = 0.35
FIRST_PATIENCE_S = 30.0


class Level(NamedTuple):
    description: str
    is_hurried: bool
    step: int
    """One frame in so many is encoded."""
    fallback_rungs: tuple[int, ...]
    """For each rung, the one whose segments its playlist lists. A rung that is given up lists the next lower one's."""


def levels_for(plans: Sequence[RatePlan]) -> list[Level]:
    fallback_rungs = tuple(range(len(plans)))
    levels = [
        Level("its full quality", False, 1, fallback_rungs),
        Level("a faster preset", True, 1, fallback_rungs),
        Level("half the frame rate", True, 2, fallback_rungs),
    ]
    for at in sorted(fallback_rungs[1:], key=lambda at: (-min(plans[at].size), -at)):
        if plans[at - 1].family is plans[at].family:
            fallback_rungs = tuple(at - 1 if rung == at else rung for rung in fallback_rungs)
            levels.append(Level(f"fewer rungs, without {plans[at].name}", True, 2, fallback_rungs))
    return levels


class Governor:
    def __init__(self, levels: int, now_s: float) -> None:
        self.level = 0
        self._last_level = levels - 1
        self._is_skipping = False
        self._is_gaining = True
        self._is_behind = False
        self._patience_s = FIRST_PATIENCE_S
        self._spare_since_s = now_s
        self.begin_window(now_s)

    def begin_window(self, now_s: float) -> None:
        """To be called when a level takes effect, so that it is judged by its own work."""
        self._started_s = now_s
        self._media_s = 0.0
        self._busy_s = 0.0

    def should_skip(self, lag_s: float) -> bool:
        limit_s = LAST_SKIP_S if self.level == self._last_level else SKIP_S
        self._is_skipping = lag_s > (BEHIND_S / 2 if self._is_skipping else limit_s) and not self._is_gaining
        return self._is_skipping

    def report(self, media_s: float, busy_s: float, lag_s: float, now_s: float) -> None:
        """`lag_s` is how long ago the frame that was just encoded was ready for it."""
        was_behind, self._is_behind = self._is_behind, lag_s > BEHIND_S
        if self._is_behind and not was_behind:  # a backlog is judged by how it goes from here, not by the wait before
            self._is_gaining, self._spare_since_s = True, now_s
            self.begin_window(now_s)
            return
        self._media_s += media_s
        self._busy_s += busy_s
        if (elapsed_s := now_s - self._started_s) < WINDOW_S:
            return
        self._is_gaining = self._media_s > GAINING * elapsed_s
        if lag_s > BEHIND_S or self._busy_s > SPARE_LOAD * self._media_s:
            self._spare_since_s = now_s
        if lag_s > BEHIND_S and not self._is_gaining:
            self.level = min(self._last_level, self.level + 1)
        elif self.level and now_s - self._spare_since_s > self._patience_s:
            self.level -= 1
            self._patience_s *= 1.5
            self._spare_since_s = now_s
        self.begin_window(now_s)
