"""Any of our upscaling networks on ONNX Runtime."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Plane, as_plane
from uprez_content.media.video.plane_pool import recycled_plane
from uprez_content.networks.file import Model
from uprez_content.networks.run.compose import compose
from uprez_content.networks.run.engine import Rect
from uprez_content.networks.run.graph import INPUT, ZERO, build_graph
from uprez_content.networks.run.kernels import ONNX_RUNTIME
from uprez_content.system.onnx_graph import open_session

BAND_PIXELS = 48_000
"""Larger rectangles are cut into bands, which bounds memory and keeps a layer's output in the CPU's cache."""
MIN_BAND_ROWS = 32


class OnnxEngine:
    """Its residuals have `ZERO` added, as the graph gives them."""

    name = ONNX_RUNTIME

    def __init__(self, model: Model, threads: int) -> None:
        self._architecture = model.sr_architecture
        # GPU providers have no int8 convolution, and would only copy the frame there and back.
        self._session = open_session(build_graph(model), threads, allow_gpu=self._architecture.kind != "compact")

    def whole(self, luma: Plane, weight: int) -> Plane:
        residual = self.blank(luma)
        self.fill(residual, luma, [Rect(0, luma.shape[0], 0, luma.shape[1])])
        return self.compose(luma, residual, weight)

    def blank(self, luma: Plane) -> Plane:
        residual = recycled_plane(
            *((side + -side % self._architecture.fold) * self._architecture.scale for side in luma.shape)
        )
        residual.fill(ZERO)
        return residual

    def fill(self, residual: Plane, luma: Plane, rects: Sequence[Rect]) -> None:
        margin, fold = self._architecture.margin, self._architecture.fold
        height, width = (side // self._architecture.scale for side in residual.shape)
        if not rects:
            return
        extra = (height - luma.shape[0], width - luma.shape[1])
        padded = cv2.copyMakeBorder(luma, margin, margin + extra[0], margin, margin + extra[1], cv2.BORDER_REPLICATE)
        pixels = self._as_channels(as_plane(padded))
        # One row of a position's block is one integer, so the sub-pixel shuffle is a single strided copy.
        block = self._architecture.scale * fold
        word = np.dtype(f"u{block}")
        target = residual.view(word).reshape(height // fold, block, width // fold)
        reach = 2 * margin // fold
        for rect in rects:
            for top, bottom, left, right in _bands(Rect(*(-(-edge // fold) for edge in rect)), BAND_PIXELS):
                [blocks] = self._session.run(None, {INPUT: pixels[None, top : bottom + reach, left : right + reach]})
                target[top:bottom, :, left:right] = blocks[0].view(word).transpose(0, 2, 1)

    def _as_channels(self, luma: Plane) -> Plane:
        architecture = self._architecture
        if architecture.kind != "compact":
            return luma[..., None]
        if architecture.fold == 1:
            return luma.astype("<u4")[..., None].view(np.uint8)
        pairs = luma.view(np.uint16)
        return cv2.merge([pairs[0::2], pairs[1::2]]).view(np.uint8)

    def compose(self, luma: Plane, residual: Plane, weights: NDArray[np.int8] | int) -> Plane:
        return compose(luma, self._architecture.scale, residual, weights)


def _bands(rect: Rect, most_pixels: int) -> Iterator[Rect]:
    rows = rect.bottom - rect.top
    count = -(-rows // max(MIN_BAND_ROWS, most_pixels // (rect.right - rect.left)))
    for band in range(count):
        yield rect._replace(top=rect.top + rows * band // count, bottom=rect.top + rows * (band + 1) // count)
