"""The scalers: one that makes rungs, the bicubic that enhancement is measured against, and a window's."""

import threading
from dataclasses import replace

import cv2
from av.video.reformatter import Interpolation, VideoReformatter

from uprez_content.media.frame import Frame, Plane, Size, as_plane, plane_views

_per_thread = threading.local()


def even_size(size: Size, factor: float) -> Size:
    return 2 * round(size[0] * factor / 2), 2 * round(size[1] * factor / 2)


def shrink(frame: Frame, size: Size, lanczos: bool = False) -> Frame:
    """Anti-aliased bicubic, FFmpeg's default, so that networks trained on it also suit other packagers' streams."""
    if frame.size == size:
        return frame
    # Setting a scaler up costs more than running it, so each pair of sizes keeps its own.
    scalers: dict[tuple[Size, Size, bool], VideoReformatter] = _per_thread.__dict__.setdefault("scalers", {})
    if len(scalers) > 16:
        scalers.clear()
    scaler = scalers.setdefault((frame.size, size, lanczos), VideoReformatter())
    flags = (Interpolation.LANCZOS if lanczos else Interpolation.BICUBIC) | Interpolation.ACCURATE_RND
    small = scaler.reformat(frame.to_av(), *size, interpolation=flags, threads=1)
    y, u, v = (view.copy() for view in plane_views(small))
    return replace(frame, y=y, u=u, v=v)


def halved(plane: Plane) -> Plane:
    """By the mean of 2x2 pixels, for which OpenCV has a path many times faster than for other ratios."""
    even = plane[: plane.shape[0] // 2 * 2, : plane.shape[1] // 2 * 2]
    return as_plane(cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))


def sharpen(frame: Frame, amount: float) -> Frame:
    """An unsharp mask on luma, with a Gaussian of one pixel."""
    if not amount:
        return frame
    blurred = cv2.GaussianBlur(frame.y, (0, 0), 1)
    return replace(frame, y=as_plane(cv2.addWeighted(frame.y, 1 + amount, blurred, -amount, 0)))


def bicubic_plane(plane: Plane, size: Size) -> Plane:
    return as_plane(cv2.resize(plane, size, interpolation=cv2.INTER_CUBIC))


def with_luma(frame: Frame, luma: Plane, interpolation: int = cv2.INTER_CUBIC) -> Frame:
    """`frame` at the size of `luma`, which replaces its own; chroma is interpolated."""
    half = ((luma.shape[1] + 1) // 2, (luma.shape[0] + 1) // 2)
    u, v = (as_plane(cv2.resize(plane, half, interpolation=interpolation)) for plane in (frame.u, frame.v))
    return replace(frame, y=luma, u=u, v=v)


def with_whole_chroma(frame: Frame) -> Frame:
    """For a frame whose luma alone may have been enlarged."""
    return frame if frame.u.shape[1] == (frame.size[0] + 1) // 2 else with_luma(frame, frame.y)


def bicubic(frame: Frame, size: Size) -> Frame:
    return frame if frame.size == size else with_luma(frame, bicubic_plane(frame.y, size))


def lanczos(frame: Frame, size: Size) -> Frame:
    """As FFmpeg and mpv enlarge: the baseline that enhancement must beat."""
    return shrink(frame, size, lanczos=True) if size[0] > frame.size[0] else resize(frame, size)


def enlarged(frame: Frame, scale: int) -> Frame:
    return bicubic(frame, (frame.size[0] * scale, frame.size[1] * scale))


def resize(frame: Frame, size: Size) -> Frame:
    """To any size, as a screen would: OpenCV's bicubic, with anti-aliasing once the picture shrinks a lot."""
    return shrink(frame, size) if _shrinks_a_lot(frame.size, size) else bicubic(frame, size)


def resize_plane(luma: Plane, size: Size) -> Plane:
    """The luma of `resize`."""
    if luma.shape[::-1] == size:
        return luma
    if not _shrinks_a_lot((luma.shape[1], luma.shape[0]), size):
        return bicubic_plane(luma, size)
    return shrink(Frame.from_luma(luma), size).y


def _shrinks_a_lot(source: Size, target: Size) -> bool:
    return 3 * target[0] <= 2 * source[0]


def crop(frame: Frame, left: int, top: int, width: int, height: int) -> Frame:
    rows, columns = slice(top // 2, top // 2 + height // 2), slice(left // 2, left // 2 + width // 2)
    luma = frame.y[top : top + height, left : left + width]
    return replace(frame, y=luma, u=frame.u[rows, columns], v=frame.v[rows, columns])
