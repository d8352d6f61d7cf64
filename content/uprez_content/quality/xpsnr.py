"""XPSNR (Helmrich et al., 2020): PSNR weighted by how well each block hides errors, through FFmpeg's filter."""

import av.filter

from uprez_content.media.frame import Frame
from uprez_content.quality.filter_graph import comparing_graph, push_pair
from uprez_content.quality.pixel import MAX_PSNR_DB

PLANE_WEIGHTS = {"y": 4 / 6, "u": 1 / 6, "v": 1 / 6}
"""By their numbers of samples."""
MOST_CHROMA_LEAD_DB = 20.0
"""Grey video has perfect chroma, which would otherwise outweigh any fault in luma."""


class Xpsnr:
    def __init__(self) -> None:
        self._graph: av.filter.Graph | None = None
        self._last: Frame | None = None
        self._count = 0

    def score(self, before: Frame, reference: Frame, picture: Frame) -> float:
        """In decibels, with chroma. Motion hides errors, so it needs the reference's frame before, if there is one."""
        if before is not self._last:
            self._push(before, before)
        planes = self._push(reference, picture)
        luma_db = min(MAX_PSNR_DB, planes["y"])
        most_db = min(MAX_PSNR_DB, luma_db + MOST_CHROMA_LEAD_DB)
        return sum(weight * min(most_db, planes[name]) for name, weight in PLANE_WEIGHTS.items())

    def _push(self, reference: Frame, picture: Frame) -> dict[str, float]:
        graph = self._graph = self._graph or comparing_graph("xpsnr", reference.size)
        push_pair(graph, self._count, reference, picture)  # the filter takes its weights from the first
        self._count += 1
        self._last = reference
        metadata = graph.vpull().metadata
        return {name: float(metadata[f"lavfi.xpsnr.xpsnr.{name}"]) for name in PLANE_WEIGHTS}
