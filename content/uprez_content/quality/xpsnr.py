"""XPSNR (Helmrich et al., 2020): PSNR weighted by how well each block hides errors, through FFmpeg's filter."""

from fractions import Fraction

import av.filter

from uprez_content.media.frame import Frame, Size
from uprez_content.quality.pixel import MAX_PSNR_DB
from uprez_content.system.errors import UprezError

PLANE_WEIGHTS = {"y": 4 / 6, "u": 1 / 6, "v": 1 / 6}
"""By their numbers of samples."""
MOST_CHROMA_LEAD_DB = 20.0
"""Grey video has perfect chroma, which would otherwise outweigh any fault in luma."""
NOMINAL_FPS = 25
"""The filter looks two frames back from 32 frames a second up. Scores are for one, at any rate."""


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
        graph = self._graph = self._graph or _build(reference.size)
        for port, frame in enumerate((reference, picture)):  # the filter takes its weights from the first
            converted = Frame(frame.y, frame.u, frame.v).to_av()
            converted.pts, converted.time_base = self._count, Fraction(1, NOMINAL_FPS)
            graph.push(converted, at=port)
        self._count += 1
        self._last = reference
        metadata = graph.vpull().metadata
        return {name: float(metadata[f"lavfi.xpsnr.xpsnr.{name}"]) for name in PLANE_WEIGHTS}


def _build(size: Size) -> av.filter.Graph:
    if "xpsnr" not in av.filter.filters_available:
        raise UprezError("this build of PyAV has no xpsnr filter; install the wheel from PyPI")
    graph = av.filter.Graph()
    graph.threads = 1
    scorer = graph.add("xpsnr")
    shape = {"video_size": "{}x{}".format(*size), "pix_fmt": "yuv420p", "colorspace": "bt709", "range": "tv"}
    for port in range(2):
        graph.add("buffer", time_base=f"1/{NOMINAL_FPS}", frame_rate=str(NOMINAL_FPS), **shape).link_to(scorer, 0, port)
    scorer.link_to(graph.add("buffersink"))
    graph.configure()
    return graph
