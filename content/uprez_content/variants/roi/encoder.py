"""Encode with a QP for each 8x8 block, and try a frame several ways before keeping one.

x264 and x265 cannot take a frame back. But they are deterministic, so a new encoder that is given the group's
earlier frames again is in the same state. Each trial is therefore the very picture that a decoder will show.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import av
import av.filter
import numpy as np
from av.video.codeccontext import VideoCodecContext
from numpy.typing import NDArray

from uprez_content.codecs.encoder import open_decoder, open_encoder
from uprez_content.media.frame import Frame, Size
from uprez_content.upscale.regions import tile_runs

BLOCK = 8
GROUP_FRAMES = 32
MAX_QP = 51
COARSEST = 60
"""The quantiser stops at QP 51. Both encoders take the steps beyond as a reason to spend still fewer bits."""
MAX_REGIONS = 1000

QpMap = NDArray[np.int16]

# The encoders drop per-block offsets without a word unless they run under CRF with adaptive quantisation on.
# So it is on, too weak to matter, and qcomp=1 pins the CRF to one QP that the offsets count from.
_PINNED = f"crf={MAX_QP}:qcomp=1:aq-mode=1:aq-strength=0.0001"
_GROUPS = f"bframes=0:keyint={GROUP_FRAMES}:min-keyint={GROUP_FRAMES}:scenecut=0"
_LOW_DELAY = f"{_GROUPS}:rc-lookahead=0:ipratio=1"


@dataclass(frozen=True)
class Codec:
    """A codec of the table, with its settings for a detector."""

    name: str
    params_option: str
    params: str
    mapped_params: str
    crf_params: str
    """What pleases the eye, such as keeping grain and smoothing the sky, does nothing for a detector."""

    def options(self, size: Size, uniform_qp: int | None = None) -> dict[str, str]:
        """With `uniform_qp`: the encoder's stock settings at a constant QP, for the baseline."""
        rate = f"{_PINNED}:{self.mapped_params}" if uniform_qp is None else f"qp={uniform_qp}"
        return self._options(size, "medium", f"{_LOW_DELAY}:{self.params}:{rate}")

    def crf_options(self, size: Size, crf: float, real_time: bool) -> dict[str, str]:
        preset, effort = (
            ("veryfast", "rc-lookahead=10:ref=1:me=dia") if real_time else ("fast", f"rc-lookahead={GROUP_FRAMES}")
        )
        return self._options(size, preset, f"{_GROUPS}:{effort}:{self.params}:{self.crf_params}:crf={crf:g}")

    def _options(self, size: Size, preset: str, params: str) -> dict[str, str]:
        if min(size) < 32:  # x265 takes no picture that is smaller than one unit
            params = params.replace("ctu=32", "ctu=16")
        return {"preset": preset, self.params_option: params, "threads": "1"}


# x265 judges a whole coding tree unit at its blocks' mean QP, and then skips a small fine region in a coarse one.
# With units of 32 pixels and not 64, a region of that size gets the QP that it asks for.
UNIT_BLOCKS = 32 // BLOCK
CODECS = {
    "h265": Codec(
        "h265",
        "x265-params",
        "log-level=none:info=0:frame-threads=1:pools=none:wpp=0:open-gop=0",
        "ctu=32:cutree=0:qg-size=8:psy-rd=0:psy-rdoq=0:ref=1:me=dia:subme=1:rd=2:weightp=0",
        "ctu=32:qg-size=16:psy-rd=0:aq-strength=0.01",
    ),
    "h264": Codec(
        "h264",
        "x264-params",
        "sync-lookahead=0:force-cfr=1",
        "mbtree=0:psy=0:ref=1:weightp=0",
        "psy=0:aq-strength=0.01",
    ),
}


@dataclass(frozen=True, eq=False)
class Trial:
    source: Frame
    qp: QpMap
    data: bytes
    picture: Frame


def uniform_map(size: Size, qp: int) -> QpMap:
    return np.full((-(-size[1] // BLOCK), -(-size[0] // BLOCK)), qp, np.int16)


def finest_of_cells(qp: QpMap, side: int) -> QpMap:
    """A smaller map, with the lowest QP of each side x side cell."""
    rows, columns = (range(0, length, side) for length in qp.shape)
    return np.minimum.reduceat(np.minimum.reduceat(qp, rows, 0), columns, 1)


def with_regions(frame: Frame, qp: QpMap) -> av.VideoFrame:
    """Where regions overlap, the first wins, so the coarsest QP comes last and covers the whole frame."""
    cell = BLOCK
    while (
        len(regions := [(run, level) for level in np.unique(qp)[:-1].tolist() for run in tile_runs(qp == level)])
        > MAX_REGIONS
    ):
        qp, cell = finest_of_cells(qp, 2), 2 * cell
    width, height = frame.size
    areas = [
        (r.left * cell, r.top * cell, (r.right - r.left) * cell, (r.bottom - r.top) * cell, level)
        for r, level in regions
    ]
    graph = av.filter.Graph()
    graph.threads = 1
    filters = [
        graph.add("addroi", f"{x}:{y}:{w}:{h}:{level - MAX_QP}/{MAX_QP}")
        for x, y, w, h, level in [*areas, (0, 0, width, height, int(qp.max()))]
    ]
    shape = {"video_size": f"{width}x{height}", "pix_fmt": "yuv420p", "colorspace": str(frame.matrix), "range": "tv"}
    graph.link_nodes(graph.add("buffer", time_base="1/25", **shape), *filters, graph.add("buffersink")).configure()
    graph.push(frame.to_av())
    return graph.vpull()


def open_codec(
    codec: Codec, fps: Fraction, first: Frame, options: dict[str, str]
) -> tuple[VideoCodecContext, VideoCodecContext]:
    """An encoder whose packets hold no parameter sets, and a decoder for them."""
    encoder = open_encoder(codec.name, first.size, first, fps, options, global_header=True)
    return encoder, open_decoder(codec.name, encoder.extradata)


class _Loop:
    """An encoder with a decoder behind it. Neither holds a frame back."""

    def __init__(self, codec: Codec, fps: Fraction, first: Frame, uniform_qp: int | None) -> None:
        self._encoder, self._decoder = open_codec(codec, fps, first, codec.options(first.size, uniform_qp))
        self._count = 0

    def code(self, picture: av.VideoFrame) -> tuple[bytes, av.VideoFrame]:
        picture.pts, picture.time_base = self._count, self._encoder.time_base
        self._count += 1
        [packet] = self._encoder.encode(picture)
        [decoded] = self._decoder.decode(packet)
        return bytes(packet), decoded


class TrialEncoder:
    def __init__(self, codec: Codec, fps: Fraction, uniform_qp: int | None = None) -> None:
        self._codec, self._fps, self._uniform_qp = codec, fps, uniform_qp
        self._group: list[av.VideoFrame] = []
        self._loop: _Loop | None = None
        self._tried: tuple[Trial, av.VideoFrame] | None = None
        """What the loop has been given beyond the group."""

    @property
    def at_keyframe(self) -> bool:
        return not self._group

    def attempt(self, frame: Frame, qp: QpMap) -> Trial:
        if self._loop is None or self._tried:
            self._loop = _Loop(self._codec, self._fps, frame, self._uniform_qp)
            for earlier in self._group:
                self._loop.code(earlier)
        picture = with_regions(frame, qp)
        data, decoded = self._loop.code(picture)
        shown = Frame.from_av(decoded)
        self._tried = Trial(frame, qp, data, Frame(shown.y, shown.u, shown.v, frame.matrix)), picture
        return self._tried[0]

    def keep(self, trial: Trial) -> None:
        if self._tried and self._tried[0] is trial:
            self._group.append(self._tried[1])
        else:
            self._group.append(with_regions(trial.source, trial.qp))
            self._loop = None
        self._tried = None
        if len(self._group) == GROUP_FRAMES:
            self._group, self._loop = [], None
