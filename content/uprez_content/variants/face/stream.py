"""What a sender does to a camera frame, in a call, a packaged title and training alike."""

from dataclasses import replace

import numpy as np

from uprez_content.media.frame import Frame, Size
from uprez_content.media.scale import crop, even_size, resize, shrink
from uprez_content.networks.face_architecture import SCALE


def small_size(source: Size, short_side: int) -> Size:
    """A quarter of the size that the speaker is restored at, which is at most `short_side` high."""
    return even_size(source, min(1, short_side / min(source)) / SCALE)


def fitted(frame: Frame, small: Size) -> Frame:
    """At four times `small`. A frame of another shape loses its edges."""
    zoom = min(frame.size[0] / small[0], frame.size[1] / small[1])
    width, height = (min(side, 2 * round(wanted * zoom / 2)) for side, wanted in zip(frame.size, small, strict=True))
    middle = crop(frame, (frame.size[0] - width) // 4 * 2, (frame.size[1] - height) // 4 * 2, width, height)
    return resize(middle, (SCALE * small[0], SCALE * small[1]))


def to_send(frame: Frame, small: Size, gray: bool) -> Frame:
    """Gray keeps 4:2:0 with flat chroma, which costs almost nothing and which every decoder takes."""
    low = shrink(fitted(frame, small), small)
    return replace(low, u=np.full_like(low.u, 128), v=np.full_like(low.v, 128)) if gray else low
