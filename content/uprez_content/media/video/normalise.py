"""Turn whatever a decoder gives into upright, progressive, square-pixel, 8-bit SDR 4:2:0."""

import tempfile
from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av
import av.filter

from uprez_content.media.frame import (
    BT709,
    FULL_RANGE,
    UNSPECIFIED,
    Frame,
    plane_views,
)
from uprez_content.media.video.picture_format import BT2020_PRIMARIES, Fields, has_alpha, needs_tone
from uprez_content.media.video.picture_format import PictureFormat as PictureFormat
from uprez_content.media.video.picture_format import even as even
from uprez_content.media.video.tone import cube_text
from uprez_content.system.errors import naming_full_disk


def _tone_filter(graph: av.filter.Graph, picture: av.VideoFrame) -> av.filter.context.FilterContext:
    with tempfile.TemporaryDirectory() as scratch:  # the filter takes its table only from a file, which it reads now
        path = Path(scratch, "tone.cube")
        with naming_full_disk(tempfile.gettempdir()):
            path.write_text(cube_text(picture.color_trc, picture.color_primaries in (BT2020_PRIMARIES, UNSPECIFIED)))
        return graph.add("lut3d", file=str(path))


class Normaliser:
    """Filters pictures to one `PictureFormat`, even when theirs changes midway. Output is limited range."""

    def __init__(self, picture_format: PictureFormat, time_base: Fraction = Fraction(1)) -> None:
        self._picture_format = picture_format
        self._time_base = time_base
        self._graph: av.filter.Graph | None = None
        self._input: tuple[object, ...] = ()
        self._interlaced = False
        self._times_s: deque[float] = deque()
        self._position = Fraction(0)
        """Of the next frame to come out, in frames from the first of `_times_s`."""

    def push(
        self, picture: av.VideoFrame, time_s: float | None = None, pixel_aspect: Fraction | None = None
    ) -> Iterator[tuple[float, Frame]]:
        """Yield the frames that are ready, each with its time in seconds. The deinterlacer holds one back.

        `time_s` replaces the picture's own time. `pixel_aspect` is the decoder's.
        """
        self._interlaced |= picture.interlaced_frame and not self._picture_format.single_fields
        kind = (picture.width, picture.height, picture.format.name, picture.colorspace, picture.color_range)
        aspect = pixel_aspect if self._picture_format.coded_aspect else None
        if (*kind, picture.color_trc, self._interlaced, aspect) != self._input:
            yield from self.flush()
            self._input = (*kind, picture.color_trc, self._interlaced, aspect)
            self._graph = self._build(picture, self._picture_format.for_picture(picture, pixel_aspect))
        assert self._graph is not None
        self._times_s.append(picture.time if time_s is None else time_s)
        self._graph.push(picture)
        yield from self._drain(self._graph)

    def flush(self) -> Iterator[tuple[float, Frame]]:
        graph, self._graph, self._input = self._graph, None, ()
        if graph is not None:
            graph.push(None)
            yield from self._drain(graph)
        self._times_s.clear()
        self._position = Fraction(0)

    def _drain(self, graph: av.filter.Graph) -> Iterator[tuple[float, Frame]]:
        while True:
            try:
                picture = graph.vpull()
            except (av.error.BlockingIOError, av.error.EOFError):
                return
            wanted, (y, u, v) = self._picture_format, (view.copy() for view in plane_views(picture))
            yield self._next_time_s(), Frame(y, u, v, wanted.matrix, False, wanted.primaries, wanted.transfer)

    def _next_time_s(self) -> float:
        while self._position >= 1 and len(self._times_s) > 1:
            self._times_s.popleft()
            self._position -= 1
        fields = self._picture_format.fields
        time_s = self._times_s[0] + float(self._position) * fields.frame_s
        self._position += 1 / fields.rate_factor
        return time_s

    def _build(self, picture: av.VideoFrame, picture_format: PictureFormat) -> av.filter.Graph:
        graph = av.filter.Graph()
        graph.threads = 1
        source = graph.add(
            "buffer",
            video_size=f"{picture.width}x{picture.height}",
            pix_fmt=picture.format.name,
            time_base=str(self._time_base),
            pixel_aspect="1/1",
            frame_rate=str(1 / self._time_base),
            colorspace=str(int(picture.colorspace)),
            range=str(int(picture.color_range)),
        )
        filters = [
            _tone_filter(graph, picture) if name == "lut3d" else graph.add(name, arguments)
            for name, arguments in _filters(picture, picture_format, self._interlaced)
        ]
        graph.link_nodes(source, *filters, graph.add("buffersink")).configure()
        return graph


def _filters(
    picture: av.VideoFrame, picture_format: PictureFormat, interlaced: bool
) -> Iterator[tuple[str, str | None]]:
    if picture_format.has_alpha and has_alpha(picture):
        yield from (("format", "gbrap" if picture.format.is_rgb else "yuva444p"), ("premultiply", "inplace=1"))
    yield from _field_filters(picture_format.fields, interlaced)
    if picture_format.denoise_sigma:
        yield "fftdnoiz", f"sigma={picture_format.denoise_sigma:.1f}:prev=1:next=1"
    kept, crop = picture_format.cropped_size(picture), picture_format.crop
    if (any(crop) or kept[0] % 2 or kept[1] % 2) and min(kept) > 2:
        yield "crop", f"{even(kept[0])}:{even(kept[1])}:{crop.left}:{crop.top}:exact=1"
    yield from picture_format.turn
    own = picture_format.display_size(picture)
    fit = min(picture_format.size[0] / own[0], picture_format.size[1] / own[1])
    size = (
        picture_format.size
        if abs(own[0] * picture_format.size[1] / (own[1] * picture_format.size[0]) - 1) < 0.02
        else None
    )
    width, height = size or (even(own[0] * fit), even(own[1] * fit))
    scale = f"{width}:{height}:flags=bicubic+accurate_rnd"
    plain = picture.format.name == "yuv420p" and picture.color_range != FULL_RANGE
    name = "bt709" if picture_format.matrix == BT709 else "smpte170m"
    if needs_tone(picture):
        yield "scale", scale + (":in_color_matrix=bt2020" if picture.colorspace == UNSPECIFIED else "")
        yield from (("format", "gbrpf32le"), ("lut3d", None))  # the integer formats tint grey
        scale = f"flags=bicubic+accurate_rnd:out_color_matrix={name}:out_range=tv"
    elif not plain or picture.colorspace not in (UNSPECIFIED, picture_format.matrix):
        scale += f":out_color_matrix={name}:out_range=tv"
        if picture.colorspace == UNSPECIFIED and not picture.format.is_rgb:
            scale += f":in_color_matrix={name}"
    yield "scale", scale
    yield "format", "yuv420p"
    if size is None:
        yield "pad", f"{picture_format.size[0]}:{picture_format.size[1]}:-1:-1"


def _field_filters(fields: Fields, is_flagged: bool) -> Iterator[tuple[str, str | None]]:
    if fields.parity and fields.mode != "off":
        yield "setfield", fields.parity
    if fields.mode == "telecine":  # a frame that matching leaves combed, as at a cut, is deinterlaced
        yield from (("fieldmatch", "combmatch=full"), ("bwdif", "mode=send_frame:deint=interlaced"), ("decimate", None))
    elif fields.mode == "field":
        yield "bwdif", "mode=send_field:deint=all"
    elif fields.mode == "frame" and (is_flagged or fields.parity):
        yield "bwdif", "mode=send_frame:deint=interlaced"
