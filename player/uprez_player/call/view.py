"""A call's window and loudspeaker, with the self-view laid into the picture."""

import contextlib
import time
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from uprez_content.media.audio.samples import Samples
from uprez_content.media.frame import Frame, Size
from uprez_content.media.scale import even_size, resize
from uprez_content.media.video.layout import fitted_size
from uprez_player.playback.controls import KEYS, Controls, NoScreen, Screen
from uprez_player.playback.devices import open_audio_device, open_screen

if TYPE_CHECKING:
    from uprez_player.playback.audio_device import AudioDevice

SELF_VIEW_SHARE = 0.25
BORDER = 2
WHITE_YUV, RED_YUV = (235, 128, 128), (81, 90, 240)
IDLE_REDRAW_S = 0.1
CALL_KEYS = tuple(row for row in KEYS if row[0].split(",")[0] in ("up", "m", "e", "i", "f", "h", "q"))


class CallView:
    """It opens with the first picture. With a self-view, the mute key is for the microphone, not the loudspeaker."""

    def __init__(self, headless: bool, has_self_view: bool = False) -> None:
        self.controls = Controls(CALL_KEYS)
        self._headless, self._has_self_view = headless, has_self_view
        self._stack = contextlib.ExitStack()
        self._screen: Screen | None = None
        self._audio_device: AudioDevice | None = None
        self._remote: Frame | None = None
        self._caption, self._drawn_s = "Waiting for the other side", 0.0

    def play(self, samples: Samples) -> None:
        if self._audio_device:
            is_silent = self.controls.muted and not self._has_self_view
            self._audio_device.play_now(samples, 0 if is_silent else self.controls.volume)

    def show(self, remote: Frame, caption: str, own: Frame | None) -> None:
        self._remote, self._caption = remote, caption
        self._draw(own)

    def poll(self, own: Frame | None) -> None:
        """Takes the viewer's input, and keeps the self-view moving while no frame comes."""
        if self._screen:
            self._screen.poll(self.controls)
            self.controls.commands.clear()
        if self.controls.changed or (own and time.monotonic() - self._drawn_s > IDLE_REDRAW_S):
            self._draw(own)

    def close(self) -> None:
        self._stack.close()

    def _draw(self, own: Frame | None) -> None:
        picture = self._remote or own
        self.controls.changed, self._drawn_s = False, time.monotonic()
        if picture is None:
            return
        screen = self._screen = self._screen or self._open(self._remote.size if self._remote else None)
        if own and not isinstance(screen, NoScreen):
            picture = with_self_view(self._remote or Frame.from_luma(np.full_like(own.y, 16)), own, self.controls.muted)
        caption = self._caption + ", microphone muted" * (self._has_self_view and self.controls.muted)
        screen.draw(picture, caption if self.controls.overlay else None)
        screen.flip()

    def _open(self, size: Size | None) -> Screen:
        screen = NoScreen(None) if self._headless else open_screen("uprez call", None, size)
        self._stack.callback(screen.close)
        if not isinstance(screen, NoScreen) and (device := open_audio_device()):
            self._audio_device = self._stack.enter_context(contextlib.closing(device))
        return screen


def with_self_view(remote: Frame, own: Frame, muted: bool) -> Frame:
    """Small and mirrored, at the bottom right. Its border is red while the microphone is muted."""
    box = even_size(remote.size, SELF_VIEW_SHARE)
    if min(box) < 4 * BORDER:
        return remote
    small, planes = resize(own, fitted_size(own.size, box)), {}
    for name, level, step in zip("yuv", RED_YUV if muted else WHITE_YUV, (1, 2, 2), strict=True):
        inset, margin = np.pad(getattr(small, name)[:, ::-1], BORDER // step, constant_values=level), 2 * BORDER // step
        planes[name] = getattr(remote, name).copy()
        planes[name][-margin - inset.shape[0] : -margin, -margin - inset.shape[1] : -margin] = inset
    return replace(remote, y=planes["y"], u=planes["u"], v=planes["v"])
