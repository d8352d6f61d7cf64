"""The on-screen display: caption, messages, seek bar, split labels, subtitles and the list of keys."""

import time
from typing import Any

from uprez_content.media.frame import Size
from uprez_player.playback.clock import timecode
from uprez_player.playback.controls import KEYS, Status
from uprez_player.playback.labels import Labels
from uprez_player.playback.sdl import sdl2

MESSAGE_S, SEEK_BAR_S = 1.5, 2.0
LEAST_TEXT_PIXELS = 12
TEXT_SHARE, SUBTITLE_SHARE = 1 / 45, 1 / 22
"""Of the window's height."""
TRACK, BUFFERED, PLAYED = (0, 0, 0, 170), (255, 255, 255, 110), (255, 255, 255, 255)


class Osd:
    def __init__(self, renderer: Any) -> None:
        self.shows_help = False
        self.keys: tuple[tuple[str, str], ...] = KEYS
        self.pointer_s: float | None = None
        """The time under the pointer, while that is on the seek bar."""
        self.status = Status()
        self.picture_place = sdl2.SDL_Rect()
        self._renderer, self._labels = renderer, Labels(renderer)
        self._size: Size = (1, 1)
        self._message, self._message_until_s, self._bar_until_s = "", 0.0, 0.0
        self._drawn = self._timed_parts()

    def say(self, message: str) -> None:
        self._message, self._message_until_s = message, time.monotonic() + MESSAGE_S

    def reveal_seek_bar(self) -> None:
        self._bar_until_s = time.monotonic() + SEEK_BAR_S

    @property
    def shows_seek_bar(self) -> bool:
        return time.monotonic() < self._bar_until_s or self.pointer_s is not None

    def _timed_parts(self) -> tuple[str, bool]:
        return self._message if time.monotonic() < self._message_until_s else "", self.shows_seek_bar

    def is_stale(self) -> bool:
        return self._labels.newly_ready() or self._timed_parts() != self._drawn

    @property
    def _em(self) -> int:
        return max(LEAST_TEXT_PIXELS, round(self._size[1] * TEXT_SHARE))

    def time_at(self, x: int) -> float:
        share = (x - self._em) / max(1, self._size[0] - 2 * self._em)
        return self.status.start_s + min(1, max(0, share)) * ((self.status.end_s or 0) - self.status.start_s)

    def is_on_seek_bar(self, y: int) -> bool:
        return bool(self.status.end_s) and y >= self._size[1] - 2.5 * self._em

    def is_on_split_line(self, x: int) -> bool:
        return self.status.split is not None and abs(x - self._split_x(self.status.split[0])) <= self._em

    def _split_x(self, share: float) -> float:
        return float(self.picture_place.x + share * self.picture_place.w)

    def draw(self, size: Size, picture_place: Any, caption: str | None, status: Status) -> None:
        self._size, self.picture_place, self.status = size, picture_place, status
        message, shows_bar = self._drawn = self._timed_parts()
        (width, height), em, label = size, self._em, self._labels.draw
        room, top, bottom = (max(1, width - 2 * em), max(1, height - 2 * em)), em, height - em
        if caption:
            top += label("caption", caption, em, room, (em, top), (0, 0)) + em // 2
        if message:
            label("message", message, round(1.4 * em), room, (em, top), (0, 0))
        if shows_bar and status.end_s:
            bottom -= self._draw_seek_bar(status, status.end_s, room)
        if status.split:
            line = self._split_x(status.split[0])
            label("left", "bicubic", em, room, (line - em / 2, height / 5), (1, 0))
            label("right", status.split[1], em, room, (line + em / 2, height / 5), (0, 0))
        if status.subtitle:
            label(
                "subtitle",
                status.subtitle,
                max(em, round(height * SUBTITLE_SHARE)),
                room,
                (width / 2, bottom),
                (0.5, 1),
            )
        if self.shows_help:
            label(
                "help", "\n".join(map("\t".join, self.keys)), round(1.2 * em), room, (width / 2, height / 2), (0.5, 0.5)
            )

    def _draw_seek_bar(self, status: Status, end_s: float, room: Size) -> int:
        """Returns the height that it takes."""
        em, thickness = self._em, max(4, self._em // 3)
        top = self._size[1] - em - thickness

        def x_of(time_s: float) -> int:
            return em + round(room[0] * min(1, max(0, (time_s - status.start_s) / (end_s - status.start_s))))

        played = x_of(status.position_s)
        self._fill(TRACK, em - 2, top - 2, room[0] + 4, thickness + 4)
        self._fill(BUFFERED, played, top, x_of(status.buffered_s) - played, thickness)
        self._fill(PLAYED, em, top, played - em, thickness)
        self._fill(PLAYED, played - thickness // 2, top - thickness, thickness, 3 * thickness)
        time_s = status.position_s if self.pointer_s is None else self.pointer_s
        middle = min(max(x_of(time_s), 3 * em), self._size[0] - 3 * em)
        text = f"-{timecode(end_s - time_s)}" if status.is_live else timecode(time_s)
        return 3 * thickness + self._labels.draw("time", text, em, room, (middle, top - em / 2), (0.5, 1))

    def _fill(self, colour: tuple[int, int, int, int], left: int, top: int, width: int, height: int) -> None:
        if width > 0:
            sdl2.SDL_SetRenderDrawBlendMode(self._renderer, sdl2.SDL_BLENDMODE_BLEND)
            sdl2.SDL_SetRenderDrawColor(self._renderer, *colour)
            sdl2.SDL_RenderFillRect(self._renderer, sdl2.SDL_Rect(left, top, width, height))

    def close(self) -> None:
        self._labels.close()
