"""An FFmpeg filter that compares two videos, as a graph that takes a frame of each."""

from fractions import Fraction

import av.filter

from uprez_content.media.frame import Frame, Size
from uprez_content.system.errors import UprezError

NOMINAL_FPS = 25
"""XPSNR looks two frames back from 32 frames a second up. Scores are for one, at any rate."""


def comparing_graph(name: str, size: Size, **options: str) -> av.filter.Graph:
    if name not in av.filter.filters_available:
        raise UprezError(f"this build of PyAV has no {name} filter; install the wheel from PyPI")
    graph = av.filter.Graph()
    graph.threads = 1
    scorer = graph.add(name, None, **options)
    shape = {"video_size": "{}x{}".format(*size), "pix_fmt": "yuv420p", "colorspace": "bt709", "range": "tv"}
    for port in range(2):
        graph.add("buffer", time_base=f"1/{NOMINAL_FPS}", frame_rate=str(NOMINAL_FPS), **shape).link_to(scorer, 0, port)
    scorer.link_to(graph.add("buffersink"))
    graph.configure()
    return graph


def push_pair(graph: av.filter.Graph, number: int, first: Frame, second: Frame) -> None:
    for port, frame in enumerate((first, second)):
        converted = Frame(frame.y, frame.u, frame.v).to_av()
        converted.pts, converted.time_base = number, Fraction(1, NOMINAL_FPS)
        graph.push(converted, at=port)
