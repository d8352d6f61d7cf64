"""Turn the window's key and mouse events into controls, and say on the screen what changed."""

import time
from collections.abc import Callable
from enum import Enum, auto
from typing import Any

from uprez_player.playback.controls import Command, Controls
from uprez_player.playback.osd import Osd
from uprez_player.playback.sdl import sdl2

VOLUME_STEP, WHEEL_VOLUME_STEP = 0.1, 0.05
SCRUB_EVERY_S = 0.25
SEEK_KEYS = {sdl2.SDLK_LEFT: -5, sdl2.SDLK_RIGHT: 5, sdl2.SDLK_PAGEDOWN: -60, sdl2.SDLK_PAGEUP: 60}
VOLUME_KEYS = {sdl2.SDLK_UP: VOLUME_STEP, sdl2.SDLK_DOWN: -VOLUME_STEP}
STEP_KEYS = {sdl2.SDLK_PERIOD: Command.STEP_FORWARD, sdl2.SDLK_COMMA: Command.STEP_BACK}
COMMAND_KEYS = {sdl2.SDLK_r: Command.NEXT_RUNG, sdl2.SDLK_j: Command.NEXT_SUBTITLES, sdl2.SDLK_c: Command.SCREENSHOT}
COMMAND_KEYS |= dict.fromkeys((sdl2.SDLK_l, sdl2.SDLK_END), Command.TO_LIVE_EDGE)
HELP_KEYS = (sdl2.SDLK_h, sdl2.SDLK_F1)
TOGGLE_KEYS = {
    sdl2.SDLK_SPACE: "paused",
    sdl2.SDLK_e: "enhance",
    sdl2.SDLK_s: "split",
    sdl2.SDLK_i: "overlay",
    sdl2.SDLK_m: "muted",
    sdl2.SDLK_v: "subtitles",
}
TOGGLE_MESSAGES = {
    "paused": ("Playing", "Paused"),
    "enhance": ("Enhancement off", "Enhancement on"),
    "split": ("Split view off", "Split view on"),
    "overlay": ("Overlay off", "Overlay on"),
    "muted": ("Sound on", "Muted"),
    "subtitles": ("Subtitles hidden", "Subtitles shown"),
}
MOST_QUEUED_STEPS = 4
"""A key that is held down must not run on after it is let go."""


class _Drag(Enum):
    SEEK_BAR = auto()
    SPLIT_LINE = auto()


class Input:
    def __init__(self, window: Any, osd: Osd, to_pixels: Callable[[int, int], tuple[int, int]]) -> None:
        """`to_pixels` converts the pointer's coordinates, which on a high-density display are not pixels."""
        self._window, self._osd, self._to_pixels = window, osd, to_pixels
        self._drag: _Drag | None = None
        self._scrubbed = (0.0, 0.0)
        """When a drag last sought, and where to."""

    def handle(self, event: Any, controls: Controls) -> None:
        if event.type == sdl2.SDL_KEYDOWN:
            self._press(event.key.keysym.sym, bool(event.key.repeat), controls)
        elif event.type == sdl2.SDL_TEXTINPUT and event.text.text == b"?":  # its key differs between layouts
            self._osd.shows_help = not self._osd.shows_help
        elif event.type == sdl2.SDL_MOUSEWHEEL:
            self._change_volume(WHEEL_VOLUME_STEP * event.wheel.y, controls)
        elif event.type == sdl2.SDL_MOUSEMOTION:
            self._move(*self._to_pixels(event.motion.x, event.motion.y), controls)
        elif event.type == sdl2.SDL_MOUSEBUTTONDOWN and event.button.button == sdl2.SDL_BUTTON_LEFT:
            self._click(*self._to_pixels(event.button.x, event.button.y), event.button.clicks, controls)
        elif event.type == sdl2.SDL_MOUSEBUTTONUP and event.button.button == sdl2.SDL_BUTTON_LEFT:
            x, _ = self._to_pixels(event.button.x, event.button.y)
            if self._drag is _Drag.SEEK_BAR and self._osd.time_at(x) != self._scrubbed[1]:
                self._scrub(x, controls)
            self._drag = None
        elif event.type == sdl2.SDL_WINDOWEVENT and event.window.event == sdl2.SDL_WINDOWEVENT_LEAVE:
            self._osd.pointer_s = None
        else:
            return
        controls.changed = True

    def _press(self, key: int, repeat: bool, controls: Controls) -> None:
        if key in SEEK_KEYS:
            controls.seek_by_s += SEEK_KEYS[key]
            controls.message = f"Seek {SEEK_KEYS[key]:+d} s"
            self._osd.reveal_seek_bar()
        elif key in VOLUME_KEYS:
            self._change_volume(VOLUME_KEYS[key], controls)
        elif key in STEP_KEYS:
            if not repeat or len(controls.commands) < MOST_QUEUED_STEPS:
                controls.commands.append(STEP_KEYS[key])
        elif not repeat:
            self._press_once(key, controls)

    def _press_once(self, key: int, controls: Controls) -> None:
        if key in TOGGLE_KEYS:
            self._toggle(TOGGLE_KEYS[key], controls)
        elif key in COMMAND_KEYS:
            controls.commands.append(COMMAND_KEYS[key])
        elif key in HELP_KEYS or (key == sdl2.SDLK_ESCAPE and self._osd.shows_help):
            self._osd.shows_help = not self._osd.shows_help
        elif key == sdl2.SDLK_f or (key == sdl2.SDLK_ESCAPE and self._is_full_screen):
            self._toggle_full_screen()
        elif key in (sdl2.SDLK_q, sdl2.SDLK_ESCAPE):
            controls.quit = True

    def _click(self, x: int, y: int, clicks: int, controls: Controls) -> None:
        if self._osd.is_on_seek_bar(y):
            self._drag = _Drag.SEEK_BAR
            self._scrub(x, controls)
        elif self._osd.is_on_split_line(x):
            self._drag = _Drag.SPLIT_LINE
        else:
            self._toggle("paused", controls)  # the second click of two undoes the first
            if clicks == 2:
                self._toggle_full_screen()
                controls.message = ""

    def _move(self, x: int, y: int, controls: Controls) -> None:
        osd = self._osd
        osd.reveal_seek_bar()
        osd.pointer_s = osd.time_at(x) if self._drag is _Drag.SEEK_BAR or osd.is_on_seek_bar(y) else None
        if self._drag is _Drag.SPLIT_LINE:
            controls.split_at = min(1, max(0, (x - osd.picture_place.x) / max(1, osd.picture_place.w)))
        elif self._drag is _Drag.SEEK_BAR and time.monotonic() - self._scrubbed[0] > SCRUB_EVERY_S:
            self._scrub(x, controls)

    def _scrub(self, x: int, controls: Controls) -> None:
        self._scrubbed = time.monotonic(), self._osd.time_at(x)
        controls.seek_to_s = self._scrubbed[1]

    def _toggle(self, name: str, controls: Controls) -> None:
        setattr(controls, name, value := not getattr(controls, name))
        controls.message = TOGGLE_MESSAGES[name][value]

    def _change_volume(self, step: float, controls: Controls) -> None:
        controls.volume = round(min(1, max(0, controls.volume + step)), 2)
        controls.message = f"Volume {controls.volume:.0%}{' (muted)' if controls.muted else ''}"

    @property
    def _is_full_screen(self) -> bool:
        return bool(sdl2.SDL_GetWindowFlags(self._window) & sdl2.SDL_WINDOW_FULLSCREEN)

    def _toggle_full_screen(self) -> None:
        sdl2.SDL_SetWindowFullscreen(self._window, 0 if self._is_full_screen else sdl2.SDL_WINDOW_FULLSCREEN_DESKTOP)
