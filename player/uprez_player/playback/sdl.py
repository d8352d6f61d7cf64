"""SDL, imported quietly and only when a window or an audio device is wanted."""

import os
import sys
import warnings
from pathlib import Path
from typing import Any

from uprez_content.media.frame import Size
from uprez_content.system.errors import UprezError

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it announces where it found its binaries
    import sdl2

__all__ = ["create_texture", "has_display", "prefer_fastest_drawing", "sdl2", "sdl_error"]

HIDDEN_DRIVERS = (b"offscreen", b"dummy", b"evdev")
WINDOW_CLASS = "uprez"
GPU_DEVICES = ("dri/renderD*", "nvidia[0-9]*", "dxg")


def sdl_error(what: str) -> UprezError:
    return UprezError(f"{what}: {sdl2.SDL_GetError().decode(errors='replace')}")


def create_texture(renderer: Any, pixel_format: int, size: Size) -> Any:
    texture = sdl2.SDL_CreateTexture(renderer, pixel_format, sdl2.SDL_TEXTUREACCESS_STREAMING, *size)
    if not texture:
        raise sdl_error(f"cannot show a {size[0]}x{size[1]} picture")
    return texture


def has_display() -> bool:
    """Starts SDL's video. A driver that shows nothing counts only if the user asked for it."""
    asked = bool(os.environ.get("SDL_VIDEODRIVER"))
    if sys.platform == "linux" and not (asked or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return False
    sdl2.SDL_SetHint(sdl2.SDL_HINT_NO_SIGNAL_HANDLERS, b"1")  # Ctrl-C is Python's to handle
    sdl2.SDL_SetHint(b"SDL_APP_NAME", WINDOW_CLASS.encode())
    sdl2.SDL_SetHint(b"SDL_WINDOWS_DPI_SCALING", b"1")  # else Windows enlarges the window itself, and blurs it
    for name in ("SDL_VIDEO_X11_WMCLASS", "SDL_VIDEO_WAYLAND_WMCLASS"):  # else it is Python's
        os.environ.setdefault(name, WINDOW_CLASS)
    if sdl2.SDL_InitSubSystem(sdl2.SDL_INIT_VIDEO) != 0:
        return False
    return asked or sdl2.SDL_GetCurrentVideoDriver() not in HIDDEN_DRIVERS


def prefer_fastest_drawing(devices: Path = Path("/dev")) -> None:
    """With no GPU, SDL would still draw through Mesa's emulated one, at nearly three times the CPU of its own code.

    Only X11 can show a picture without OpenGL. SDL's environment variables override these hints.
    """
    if sys.platform != "linux" or sdl2.SDL_GetCurrentVideoDriver() != b"x11":
        return
    if not any(any(devices.glob(pattern)) for pattern in GPU_DEVICES):
        sdl2.SDL_SetHint(sdl2.SDL_HINT_RENDER_DRIVER, b"software")
    if sdl2.SDL_GetHint(sdl2.SDL_HINT_RENDER_DRIVER) == b"software":
        sdl2.SDL_SetHint(sdl2.SDL_HINT_FRAMEBUFFER_ACCELERATION, b"0")
