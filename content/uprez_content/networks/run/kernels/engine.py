"""A compact network on the native kernel."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from numpy.typing import NDArray

from uprez_content.media.frame import Plane
from uprez_content.media.scale import bicubic_plane
from uprez_content.media.video.plane_pool import recycled_plane
from uprez_content.networks.file import Model
from uprez_content.networks.quantised import quantised_layers
from uprez_content.networks.run.compose import compose
from uprez_content.networks.run.engine import Rect
from uprez_content.networks.run.graph import ZERO
from uprez_content.networks.run.kernels import _native

MIN_BAND_ROWS = 48
"""Each band computes its margins again, so a thread is worth having only for so many rows."""
MIN_FUSED_SIDE = 4
"""OpenCV has other code for less."""
PROBE_SHAPE = (16, 6000)
"""Enough for the two orders at the edges to differ."""

_edge_orders: dict[int, bool | None] = {1: False, 2: False}
"""By scale, the `has_edge_order` that gives this machine's OpenCV's bicubic; None if neither does."""


class KernelEngine:
    """Raises `ValueError` for weights that could overflow."""

    def __init__(self, model: Model, path: str, threads: int) -> None:
        self.name = path
        self._scale = model.sr_architecture.scale
        layers = tuple((layer.kernel, layer.bias, layer.gain) for layer in quantised_layers(model))
        create = partial(_native.create, path, self._scale, model.sr_architecture.fold, layers)
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads - 1, "kernel") if threads > 1 else None
        self._scratches: deque[Plane] = deque()
        if self._scale not in _edge_orders:
            matching = (order for order in (True, False) if self._is_like_opencv(create(order)))
            _edge_orders[self._scale] = next(matching, None)
        self._network = create(bool(_edge_orders[self._scale]))

    def _is_like_opencv(self, network: "_native._Network") -> bool:
        """At x4, its bicubic differs between CPUs in a few pixels of a million. Old logs must measure as they did."""
        self._network = network
        luma = np.random.default_rng(0).integers(0, 256, PROBE_SHAPE, np.uint8)
        ours = self._compose(luma, self.blank(luma), 0)
        return np.array_equal(ours, bicubic_plane(luma, (ours.shape[1], ours.shape[0])))

    def _fuses(self, luma: Plane) -> bool:
        return _edge_orders[self._scale] is not None and min(luma.shape) >= MIN_FUSED_SIDE

    def whole(self, luma: Plane, weight: int) -> Plane:
        if not self._fuses(luma):
            self.fill(residual := self._enlarged(luma), luma, [_all_of(luma)])
            return self.compose(luma, residual, weight)
        luma, picture = _in_rows(luma), self._enlarged(luma)
        self._share(
            [_all_of(luma)],
            lambda scratch, rect: _native.run(self._network, scratch, luma, rect, None, picture, weight),
        )
        return picture

    def blank(self, luma: Plane) -> Plane:
        residual = self._enlarged(luma)
        residual.fill(0)
        return residual

    def fill(self, residual: Plane, luma: Plane, rects: Sequence[Rect]) -> None:
        luma = _in_rows(luma)
        self._share(rects, lambda scratch, rect: _native.run(self._network, scratch, luma, rect, residual, None, 0))

    def compose(self, luma: Plane, residual: Plane, weights: NDArray[np.int8] | int) -> Plane:
        if self._fuses(luma):
            return self._compose(luma, residual, weights)
        return compose(luma, self._scale, residual ^ np.uint8(ZERO), weights)

    def _compose(self, luma: Plane, residual: Plane, weights: NDArray[np.int8] | int) -> Plane:
        luma, picture = _in_rows(luma), self._enlarged(luma)
        weight, plane = (weights, None) if isinstance(weights, int) else (0, weights)
        self._share(
            [_all_of(luma)],
            lambda scratch, rect: _native.compose(self._network, scratch, luma, rect, residual, picture, weight, plane),
        )
        return picture

    def _enlarged(self, luma: Plane) -> Plane:
        return recycled_plane(luma.shape[0] * self._scale, luma.shape[1] * self._scale)

    def _share(self, rects: Sequence[Rect], work: Callable[[Plane, Rect], None]) -> None:
        bands = [band for rect in rects for band in _bands(rect, self._threads)] if self._pool else rects
        count = min(self._threads, len(bands))
        others = (
            [self._pool.submit(self._work_on, bands[at::count], work) for at in range(1, count)] if self._pool else []
        )
        self._work_on(bands[:: max(1, count)], work)
        for other in others:
            other.result()

    def _work_on(self, rects: Sequence[Rect], work: Callable[[Plane, Rect], None]) -> None:
        try:
            scratch = self._scratches.pop()
        except IndexError:
            scratch = np.zeros(_native.scratch_bytes(self._network), np.uint8)
        for rect in rects:
            work(scratch, rect)
        self._scratches.append(scratch)


def _in_rows(luma: Plane) -> Plane:
    return luma if luma.strides[1] == 1 else np.ascontiguousarray(luma)


def _all_of(luma: Plane) -> Rect:
    return Rect(0, luma.shape[0], 0, luma.shape[1])


def _bands(rect: Rect, most: int) -> list[Rect]:
    rows = rect.bottom - rect.top
    count = max(1, min(most, rows // MIN_BAND_ROWS))
    tops = [rect.top + rows * band // count // 2 * 2 for band in range(count)]
    return [rect._replace(top=top, bottom=bottom) for top, bottom in zip(tops, [*tops[1:], rect.bottom], strict=True)]
