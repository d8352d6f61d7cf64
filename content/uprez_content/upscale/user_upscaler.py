"""Run a user's ONNX network on frames, in overlapping tiles where its input size or memory asks for them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import BT709, Frame, Plane, as_plane
from uprez_content.media.scale import bicubic_plane
from uprez_content.networks.run.user_model import UserModel
from uprez_content.system.errors import InputError
from uprez_content.system.onnx_graph import open_session

# A logged session is rebuilt with these, so they do not change.
MAX_TILE_SIDE = 512
"""At 64 channels, one layer's output for such a tile takes 64 MB."""
TILE_MARGIN = 16
"""What a tile sees beyond the part of it that is kept."""

Floats = NDArray[np.float32]


class _Span(NamedTuple):
    """Along one axis: where a tile starts, its length, and the part of the picture that it gives."""

    start: int
    length: int
    kept_from: int
    kept_to: int


class UserUpscaler:
    """Safe to share between threads."""

    def __init__(self, model: UserModel, threads: int = 1) -> None:
        self.model = model
        self._session = open_session(model.path, threads)

    def upscale(self, frame: Frame) -> Plane | Frame:
        """Luma alone from a luma network, and a whole frame from an RGB one."""
        if self.model.architecture.channels == 1:
            return _to_levels(255 * self._run(frame.y[..., None] / np.float32(255))[..., 0])
        to_yuv = _rgb_to_yuv(frame)
        yuv = np.dstack([frame.y, *(bicubic_plane(plane, frame.size) for plane in (frame.u, frame.v))])
        rgb = np.clip(cv2.transform(yuv.astype(np.float32), np.linalg.inv(to_yuv)[:3]), 0, 1)
        y, *chroma = cv2.split(cv2.transform(np.clip(self._run(rgb), 0, 1), to_yuv[:3]))
        half = (y.shape[1] + 1) // 2, (y.shape[0] + 1) // 2
        u, v = (_to_levels(cv2.resize(plane, half, interpolation=cv2.INTER_AREA)) for plane in chroma)
        return replace(frame, y=_to_levels(y), u=u, v=v)

    def upscale_rgb(self, rgb: Plane) -> Plane:
        return _to_levels(255 * self._run(rgb / np.float32(255)))

    def _run(self, pixels: NDArray[Any]) -> Floats:
        scale = self.model.architecture.scale
        if not (border := -(-self.model.architecture.trim // scale)):
            return self._run_tiles(pixels, 0)
        padded = np.pad(pixels, ((border, border), (border, border), (0, 0)), "edge")
        return self._run_tiles(padded, border)[scale * border : -scale * border, scale * border : -scale * border]

    def _run_tiles(self, pixels: NDArray[Any], border: int) -> Floats:
        architecture, (height, width, channels) = self.model.architecture, pixels.shape
        scale, (fixed_width, fixed_height) = architecture.scale, architecture.fixed_size
        result = np.empty((height * scale, width * scale, channels), np.float32)
        for rows in _spans(height, fixed_height, architecture.alignment, border):
            for columns in _spans(width, fixed_width, architecture.alignment, border):
                tile = pixels[rows.start :, columns.start :][: rows.length, : columns.length]
                lacking = (0, rows.length - tile.shape[0]), (0, columns.length - tile.shape[1]), (0, 0)
                output = self._run_tile(np.pad(tile, lacking, "edge"))
                kept = [slice(scale * span.kept_from, scale * span.kept_to) for span in (rows, columns)]
                own = [slice(scale * (s.kept_from - s.start), scale * (s.kept_to - s.start)) for s in (rows, columns)]
                result[*kept] = output[*own]
        return np.nan_to_num(result, copy=False)

    def _run_tile(self, tile: NDArray[Any]) -> NDArray[Any]:
        architecture, (height, width, channels) = self.model.architecture, tile.shape
        try:
            output = architecture.run(self._session, tile)
        except Exception as error:  # ONNX Runtime's errors share no base class
            raise InputError(f"{self.model.name} fails on a {width}x{height} picture: {str(error)[:300]}") from error
        if trim := architecture.trim:  # what this adds lies outside the part of the tile that is kept
            output = np.pad(output, ((trim, trim), (trim, trim), (0, 0)))
        if output.shape != (height * architecture.scale, width * architecture.scale, channels):
            raise InputError(f"{self.model.name} does not scale a {width}x{height} picture by {architecture.scale}")
        return output


def _spans(side: int, fixed: int | None, alignment: int, border: int = 0) -> Iterator[_Span]:
    """Tiles overlap, and the last one ends where the picture does."""
    most = fixed or MAX_TILE_SIDE
    margin = max(border, min(TILE_MARGIN, most // 4))
    count = 1 if side <= most else math.ceil((side - 2 * margin) / (most - 2 * margin))
    length = fixed or alignment * math.ceil((side + 2 * margin * (count - 1)) / count / alignment)
    kept_from = 0
    while kept_from < side:
        start = max(0, min(kept_from - margin, side - length))
        kept_to = side if start + length >= side else start + length - margin
        yield _Span(start, length, kept_from, kept_to)
        kept_from = kept_to


def _rgb_to_yuv(frame: Frame) -> NDArray[np.float64]:
    """From RGB in 0..1 to the frame's own levels, as an affine 4x4 matrix."""
    red, blue = (0.2126, 0.0722) if frame.matrix == BT709 else (0.299, 0.114)
    luma = np.array([red, 1 - red - blue, blue])
    cb, cr = (np.eye(3)[2] - luma) / (2 - 2 * blue), (np.eye(3)[0] - luma) / (2 - 2 * red)
    black, luma_range, chroma_range = (0, 255, 255) if frame.full_range else (16, 219, 224)
    return np.array([[*luma_range * luma, black], [*chroma_range * cb, 128], [*chroma_range * cr, 128], [0, 0, 0, 1]])


def _to_levels(values: cv2.typing.MatLike) -> Plane:
    return as_plane(np.clip(np.rint(values), 0, 255))
