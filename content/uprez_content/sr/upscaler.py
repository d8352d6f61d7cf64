"""Run a model on luma planes."""

from collections.abc import Iterator
from contextlib import contextmanager

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Plane, as_plane
from uprez_content.media.scale import bicubic_plane
from uprez_content.model.file import Model
from uprez_content.sr.graph import INPUT, ZERO, build_graph
from uprez_content.sr.regions import ALL, FULL_WEIGHT, Rect, Regions, Tiles, find_regions, rectangles
from uprez_content.system.cores import usable_cores
from uprez_content.system.onnx_graph import open_session

BAND_PIXELS = 48_000
"""Larger rectangles are cut into bands, which bounds memory and keeps a layer's output in the CPU's cache."""
MIN_BAND_ROWS = 32


def default_threads() -> int:
    """Half the cores, so that decoding and playback keep theirs."""
    return max(1, min(4, usable_cores() // 2))


class Upscaler:
    """Safe to share between threads."""

    def __init__(self, model: Model, threads: int = 1) -> None:
        self.model = model
        self.scale = model.sr_architecture.scale
        # GPU providers have no int8 convolution, and would only copy the frame there and back.
        self._session = open_session(build_graph(model), threads, allow_gpu=model.sr_architecture.kind != "compact")
        self._spare_residuals: dict[tuple[int, ...], Plane] = {}

    def upscale(self, luma: Plane) -> Plane:
        return next(self.upscale_batch(find_regions([luma], ALL)))

    def upscale_batch(self, regions: Regions) -> Iterator[Plane]:
        """Frames are yielded as they are made, so that the caller can give up between two."""
        weights = regions.weights(self.scale)
        with self._blank(regions.lumas[0]) as residual:
            for luma, fresh in zip(regions.lumas, regions.fresh, strict=True):
                self._fill_residual(residual, luma, fresh)
                yield self._compose(luma, residual, weights)

    def upscale_one_of(self, regions: Regions, index: int) -> Plane:
        """The picture that `upscale_batch` gives at `index`, for the cost of one frame."""
        lumas, missing = regions.lumas, regions.kept.copy()
        with self._blank(lumas[0]) as residual:
            for earlier in range(index, -1, -1):
                self._fill_residual(residual, lumas[earlier], regions.fresh[earlier] & missing)
                missing &= ~regions.fresh[earlier]
            return self._compose(lumas[index], residual, regions.weights(self.scale))

    @contextmanager
    def _blank(self, luma: Plane) -> Iterator[Plane]:
        """A residual of nothing, with `ZERO` added as the network does.

        Its memory is used again, since faulting in fresh pages can take as long as a small network.
        """
        fold = self.model.sr_architecture.fold
        shape = tuple((side + -side % fold) * self.scale for side in luma.shape)
        spare = self._spare_residuals.pop(shape, None)
        residual = np.empty(shape, np.uint8) if spare is None else spare
        residual.fill(ZERO)
        try:
            yield residual
        finally:
            self._spare_residuals = {shape: residual}

    def _fill_residual(self, residual: Plane, luma: Plane, tiles: Tiles) -> None:
        margin, fold = self.model.sr_architecture.margin, self.model.sr_architecture.fold
        height, width = (side // self.scale for side in residual.shape)
        rects = rectangles(tiles, (width, height))
        if not rects:
            return
        extra = (height - luma.shape[0], width - luma.shape[1])
        padded = cv2.copyMakeBorder(luma, margin, margin + extra[0], margin, margin + extra[1], cv2.BORDER_REPLICATE)
        pixels = self._as_channels(as_plane(padded))
        # One row of a position's block is one integer, so the sub-pixel shuffle is a single strided copy.
        block = self.scale * fold
        word = np.dtype(f"u{block}")
        target = residual.view(word).reshape(height // fold, block, width // fold)
        reach = 2 * margin // fold
        for rect in rects:
            for top, bottom, left, right in _bands(Rect(*(edge // fold for edge in rect)), BAND_PIXELS):
                [blocks] = self._session.run(None, {INPUT: pixels[None, top : bottom + reach, left : right + reach]})
                target[top:bottom, :, left:right] = blocks[0].view(word).transpose(0, 2, 1)

    def _as_channels(self, luma: Plane) -> Plane:
        architecture = self.model.sr_architecture
        if architecture.kind != "compact":
            return luma[..., None]
        if architecture.fold == 1:
            return luma.astype("<u4")[..., None].view(np.uint8)
        pairs = luma.view(np.uint16)
        return cv2.merge([pairs[0::2], pairs[1::2]]).view(np.uint8)

    def _compose(self, luma: Plane, residual: Plane, weights: NDArray[np.int8] | None) -> Plane:
        picture = bicubic_plane(luma, (luma.shape[1] * self.scale, luma.shape[0] * self.scale))
        detail = residual[: picture.shape[0], : picture.shape[1]]
        if weights is not None:
            faded = cv2.multiply((detail ^ ZERO).view(np.int8), weights, scale=1 / FULL_WEIGHT).view(np.uint8)
            detail = np.bitwise_xor(faded, ZERO, out=faded)
        # Exact, and twice as fast as OpenCV's sum of a signed and an unsigned picture.
        return as_plane(cv2.addWeighted(picture, 1, detail, 1, -ZERO, dst=picture))


def _bands(rect: Rect, most_pixels: int) -> Iterator[Rect]:
    rows = rect.bottom - rect.top
    count = -(-rows // max(MIN_BAND_ROWS, most_pixels // (rect.right - rect.left)))
    for band in range(count):
        yield rect._replace(top=rect.top + rows * band // count, bottom=rect.top + rows * (band + 1) // count)
