"""A picture as uprez passes it around: 8-bit YUV 4:2:0 planes with their range and matrix."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.system.errors import InputError

Plane = NDArray[np.uint8]
Size = tuple[int, int]
"""Width and height."""

# Code points of ITU-T H.273, which FFmpeg uses too.
BT709, UNSPECIFIED, BT470BG, BT601 = 1, 2, 5, 6
LIMITED_RANGE, FULL_RANGE = 1, 2
MAX_PIXELS = 8192 * 8192


def check_size_limit(path: Path, size: Size) -> None:
    if size[0] * size[1] > MAX_PIXELS:
        raise InputError(f"{path} is {size[0]}x{size[1]}, which is larger than the limit of {MAX_PIXELS:,} pixels")


@dataclass(frozen=True, eq=False)
class Frame:
    y: Plane
    u: Plane
    v: Plane
    matrix: int = BT709
    full_range: bool = False
    primaries: int = UNSPECIFIED
    transfer: int = UNSPECIFIED
    """These two change no pixel. They are carried so that a writer can tag its output."""

    @property
    def size(self) -> Size:
        return self.y.shape[1], self.y.shape[0]

    @property
    def size_bytes(self) -> int:
        return self.y.nbytes + self.u.nbytes + self.v.nbytes

    @classmethod
    def from_av(cls, picture: av.VideoFrame) -> "Frame":
        """Copy a 4:2:0 picture, so that the decoder gets its buffer back."""
        y, u, v = (view.copy() for view in plane_views(picture))
        full_range = picture.color_range == FULL_RANGE or picture.format.name == "yuvj420p"
        return cls(y, u, v, matrix_of(picture.colorspace, (picture.width, picture.height)), full_range)

    @classmethod
    def from_rgb(cls, rgb: Plane) -> "Frame":
        picture = av.VideoFrame.from_ndarray(np.ascontiguousarray(rgb), format="rgb24")
        converted = picture.reformat(format="yuv420p", dst_colorspace="ITU709", dst_color_range="MPEG")
        return replace(cls.from_av(converted), matrix=BT709, full_range=False)

    @classmethod
    def from_luma(cls, luma: Plane) -> "Frame":
        grey = np.full([(side + 1) // 2 for side in luma.shape], 128, np.uint8)
        return cls(luma, grey, grey)

    def to_av(self) -> av.VideoFrame:
        picture = av.VideoFrame(*self.size, "yuv420p")
        for view, plane in zip(plane_views(picture), (self.y, self.u, self.v), strict=True):
            view[:] = plane
        picture.colorspace = self.matrix
        picture.color_range = FULL_RANGE if self.full_range else LIMITED_RANGE
        return picture

    def to_rgb(self) -> Plane:
        red, blue = (0.2126, 0.0722) if self.matrix == BT709 else (0.299, 0.114)
        green = 1 - red - blue
        gains = (1, 1, 1) if self.full_range else (255 / 219, 255 / 224, 255 / 224)
        mix = np.array(
            [
                [1, 0, 2 * (1 - red)],
                [1, -2 * blue * (1 - blue) / green, -2 * red * (1 - red) / green],
                [1, 2 * (1 - blue), 0],
            ]
        ) * np.array(gains)
        offset = -mix @ np.array([0 if self.full_range else 16, 128, 128])
        yuv = cv2.merge([self.y, *(cv2.resize(plane, self.size) for plane in (self.u, self.v))])
        return as_plane(cv2.transform(yuv, np.column_stack([mix, offset])))


def as_plane(array: cv2.typing.MatLike) -> Plane:
    """Give an OpenCV result its true type, without a copy."""
    return np.asarray(array, np.uint8)


def matrix_of(tag: int, size: Size) -> int:
    """The tagged matrix, or the customary guess for untagged video: BT.709 for HD, BT.601 below."""
    if tag in (BT470BG, BT601):
        return BT601
    if tag == UNSPECIFIED and max(size) < 1280 and min(size) <= 576:
        return BT601
    return BT709


def plane_views(picture: av.VideoFrame, dtype: type = np.uint8) -> list[NDArray[Any]]:
    return [
        np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width]  # type: ignore[call-overload]
        for plane in picture.planes
    ]
