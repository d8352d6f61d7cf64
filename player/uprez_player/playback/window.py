"""The SDL window. Pictures go to it as YUV planes and are scaled to fit, so it keeps its size across rung switches."""

import ctypes
from typing import Any

import cv2
import numpy as np

from uprez_content.media.frame import BT709, Frame, Size, as_plane
from uprez_content.media.scale import with_luma, with_whole_chroma
from uprez_player.playback.controls import Controls, Status
from uprez_player.playback.input import Input
from uprez_player.playback.osd import Osd
from uprez_player.playback.sdl import create_texture, prefer_fastest_drawing, sdl2, sdl_error

DESKTOP_SHARE = 0.9
ALIASING_SHRINK = 1.5
"""Bicubic and bilinear skip pixels when they shrink a picture by more than this."""


class Window:
    def __init__(self, title: str, wanted: Size, fullscreen: bool = False) -> None:
        desktop = sdl2.SDL_Rect(0, 0, *wanted)
        sdl2.SDL_GetDisplayUsableBounds(0, desktop)
        fit = min(1, DESKTOP_SHARE * desktop.w / wanted[0], DESKTOP_SHARE * desktop.h / wanted[1])
        centre, flags = sdl2.SDL_WINDOWPOS_CENTERED, sdl2.SDL_WINDOW_RESIZABLE | sdl2.SDL_WINDOW_ALLOW_HIGHDPI
        flags |= sdl2.SDL_WINDOW_FULLSCREEN_DESKTOP if fullscreen else 0
        sdl2.SDL_SetHint(sdl2.SDL_HINT_RENDER_SCALE_QUALITY, b"linear")
        prefer_fastest_drawing()
        self._window = sdl2.SDL_CreateWindow(
            title.encode(errors="replace"), centre, centre, round(wanted[0] * fit), round(wanted[1] * fit), flags
        )
        self._renderer = self._window and sdl2.SDL_CreateRenderer(self._window, -1, 0)
        if not self._renderer:
            raise sdl_error("cannot open a window (try --headless)")
        info = sdl2.SDL_RendererInfo()
        sdl2.SDL_GetRendererInfo(self._renderer, info)
        self._in_software = bool(info.flags & sdl2.SDL_RENDERER_SOFTWARE)
        self._texture: tuple[tuple[Size, int], Any] | None = None
        self._osd = Osd(self._renderer)
        self._input = Input(self._window, self._osd, self._to_pixels)
        self.size: Size = self._measure()

    def _measure(self) -> Size:
        width, height = ctypes.c_int(), ctypes.c_int()
        sdl2.SDL_GetRendererOutputSize(self._renderer, width, height)
        return max(1, width.value), max(1, height.value)

    def _to_pixels(self, x: int, y: int) -> tuple[int, int]:
        width = ctypes.c_int()
        sdl2.SDL_GetWindowSize(self._window, width, None)
        density = self.size[0] / max(1, width.value)
        return round(x * density), round(y * density)

    def poll(self, controls: Controls) -> None:
        event, self._osd.keys = sdl2.SDL_Event(), controls.keys
        while sdl2.SDL_PollEvent(event):
            if event.type == sdl2.SDL_QUIT:
                controls.quit = True
            elif event.type == sdl2.SDL_WINDOWEVENT:
                self.size, controls.changed = self._measure(), True
            self._input.handle(event, controls)
        if (message := controls.message) is not None:
            controls.message = None
            self._osd.say(message)
        if self._osd.is_stale():
            controls.changed = True
        full_screen = sdl2.SDL_GetWindowFlags(self._window) & sdl2.SDL_WINDOW_FULLSCREEN
        sdl2.SDL_ShowCursor(int(self._osd.shows_seek_bar or not full_screen))

    def draw(self, picture: Frame | None, caption: str | None, status: Status | None = None) -> None:
        status, (width, height) = status or Status(), self.size
        shown = _fitted(picture.size, self.size) if picture else (0, 0)
        place = sdl2.SDL_Rect((width - shown[0]) // 2, (height - shown[1]) // 2, *shown)
        if shown != self.size or not self._in_software:
            sdl2.SDL_SetRenderDrawColor(self._renderer, 0, 0, 0, 255)
            sdl2.SDL_RenderClear(self._renderer)
        if picture:
            # SDL scales bilinearly. That suits a picture that is already enlarged, if a GPU does it.
            by_sdl = not (self._in_software or status.as_sent)
            texture = self._upload(
                with_whole_chroma(picture) if by_sdl else scaled(picture, shown, sharp=status.as_sent)
            )
            sdl2.SDL_RenderCopy(self._renderer, texture, None, place)
        self._osd.draw(self.size, place, caption, status)
        sdl2.SDL_RenderFlush(self._renderer)

    def flip(self) -> None:
        sdl2.SDL_RenderPresent(self._renderer)

    def _upload(self, picture: Frame) -> Any:
        mode = (
            sdl2.surface.SDL_YUV_CONVERSION_BT709 if picture.matrix == BT709 else sdl2.surface.SDL_YUV_CONVERSION_BT601
        )
        if self._texture is None or self._texture[0] != (picture.size, mode):
            if self._texture:
                sdl2.SDL_DestroyTexture(self._texture[1])
            sdl2.surface.SDL_SetYUVConversionMode(mode)
            texture = create_texture(self._renderer, sdl2.SDL_PIXELFORMAT_IYUV, picture.size)
            self._texture = (picture.size, mode), texture
        planes = [np.ascontiguousarray(plane) for plane in (picture.y, picture.u, picture.v)]
        pointer = ctypes.POINTER(ctypes.c_uint8)
        arguments = [part for plane in planes for part in (plane.ctypes.data_as(pointer), plane.shape[1])]
        sdl2.SDL_UpdateYUVTexture(self._texture[1], None, *arguments)
        return self._texture[1]

    def close(self) -> None:
        self._osd.close()
        sdl2.SDL_DestroyRenderer(self._renderer)
        sdl2.SDL_DestroyWindow(self._window)
        sdl2.SDL_QuitSubSystem(sdl2.SDL_INIT_VIDEO)


def scaled(picture: Frame, size: Size, sharp: bool) -> Frame:
    """With `sharp`, or whenever it grows, luma is bicubic; and anti-aliased where it shrinks a lot."""
    if picture.size == size:
        return with_whole_chroma(picture)
    luma, shrink = picture.y, picture.size[0] / size[0]
    if sharp and shrink > ALIASING_SHRINK:
        luma = as_plane(cv2.GaussianBlur(luma, (0, 0), shrink / 3))
    method = cv2.INTER_CUBIC if sharp or shrink < 1 else cv2.INTER_LINEAR
    return with_luma(picture, as_plane(cv2.resize(luma, size, interpolation=method)))


def _fitted(size: Size, room: Size) -> Size:
    fit = min(room[0] / size[0], room[1] / size[1])
    return max(1, round(size[0] * fit)), max(1, round(size[1] * fit))
