"""Place frames in a larger one without changing their shape."""

from dataclasses import replace

import numpy as np

from uprez_content.media.frame import Frame, Plane, Size
from uprez_content.media.scale import even_size, resize

SHAPE_TOLERANCE = 0.02
"""Shapes this close differ only by the rounding of their sides, as the rungs of one ladder do."""
LIMITED_BLACK, NEUTRAL_CHROMA = 16, 128


def fitted_size(size: Size, box: Size) -> Size:
    """The largest size of this shape inside `box`."""
    across, down = box[0] / size[0], box[1] / size[1]
    if abs(across / down - 1) < SHAPE_TOLERANCE:
        return box
    width, height = even_size(size, min(across, down))
    return min(box[0], max(2, width)), min(box[1], max(2, height))


def letterbox(frame: Frame, size: Size) -> Frame:
    """The frame as large as fits in `size`, in the middle of black bars."""
    frame = resize(frame, fitted_size(frame.size, size))
    if frame.size == size:
        return frame
    left, top = ((outer - inner) // 4 * 2 for outer, inner in zip(size, frame.size, strict=True))

    def padded(plane: Plane, subsampling: int, level: int) -> Plane:
        canvas = np.full([-(-side // subsampling) for side in size[::-1]], level, np.uint8)
        canvas[top // subsampling :, left // subsampling :][: plane.shape[0], : plane.shape[1]] = plane
        return canvas

    y = padded(frame.y, 1, 0 if frame.full_range else LIMITED_BLACK)
    return replace(frame, y=y, u=padded(frame.u, 2, NEUTRAL_CHROMA), v=padded(frame.v, 2, NEUTRAL_CHROMA))


def side_by_side(left: Frame, right: Frame) -> Frame:
    y, u, v = (np.hstack(pair) for pair in ((left.y, right.y), (left.u, right.u), (left.v, right.v)))
    return replace(right, y=y, u=u, v=v)
