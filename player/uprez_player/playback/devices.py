"""Open a window and an audio device where the machine has them. SDL is loaded only here."""

import logging
from typing import TYPE_CHECKING, Protocol

from uprez_content.media.audio.buffer import AudioBuffer
from uprez_content.media.frame import Size
from uprez_content.system.errors import UprezError
from uprez_player.playback.controls import NoScreen, Screen

if TYPE_CHECKING:
    from uprez_player.playback.audio_device import AudioDevice

FALLBACK_WINDOW = (1280, 720)

logger = logging.getLogger(__name__)


class AudioOutput(Protocol):
    """What the presenter needs of an audio device."""

    def restart(self, time_s: float) -> None: ...

    def feed(self, track: AudioBuffer, volume: float, speed: float) -> None: ...

    def position_s(self) -> float | None: ...

    def close(self) -> None: ...


def open_screen(title: str, asked: Size | None, full_size: Size | None, fullscreen: bool = False) -> Screen:
    from uprez_player.playback.sdl import has_display

    if not has_display():
        logger.info("there is no display, so playing headless")
        return NoScreen(asked)
    from uprez_player.playback.window import Window

    return Window(title, asked or full_size or FALLBACK_WINDOW, fullscreen)


def open_audio_device() -> "AudioDevice | None":
    from uprez_player.playback.audio_device import AudioDevice

    try:
        return AudioDevice()
    except UprezError as error:
        logger.warning("playing in silence: %s", error)
        return None
