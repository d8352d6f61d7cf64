"""Encode at a CRF, with a QP offset for each block. The encoder looks ahead, and spends on what later frames reuse."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import av

from uprez_content.codecs.h264 import without_sei
from uprez_content.media.frame import Frame, Size
from uprez_content.variants.roi.encoder import MAX_QP, Codec, QpMap, Trial, open_codec, with_regions

CRF_RANGE = (10, 51)
USUAL_PIXELS, CRF_PER_DOUBLING = 768 * 432, 3
"""The detector shrinks a larger picture further, which hides more of its errors."""


def default_crf(usual_crf: float, size: Size) -> int:
    crf = usual_crf + CRF_PER_DOUBLING * math.log2(math.prod(size) / USUAL_PIXELS)
    return max(CRF_RANGE[0], min(CRF_RANGE[1], round(crf)))


@dataclass(frozen=True)
class CrfEncoder:
    codec: Codec
    fps: Fraction
    size: Size
    crf: float
    real_time: bool

    @property
    def options(self) -> dict[str, str]:
        return self.codec.crf_options(self.size, self.crf, self.real_time)

    def encode(self, frames: Iterable[tuple[Frame, QpMap]]) -> Iterator[Trial]:
        """Each frame with its offsets. A trial's map is nominal: the encoder adds offsets of its own."""
        waiting: deque[tuple[Frame, QpMap]] = deque()
        opened: tuple[av.VideoCodecContext, av.VideoCodecContext] | None = None

        def code(picture: av.VideoFrame | None) -> Iterator[Trial]:
            assert opened
            for packet in opened[0].encode(picture):
                [decoded], (frame, offsets) = opened[1].decode(packet), waiting.popleft()
                data = without_sei(bytes(packet)) if self.codec.name == "h264" else bytes(packet)
                shown = Frame.from_av(decoded)
                yield Trial(frame, offsets + round(self.crf), data, replace(frame, y=shown.y, u=shown.u, v=shown.v))

        for index, (frame, offsets) in enumerate(frames):
            opened = opened or open_codec(self.codec, self.fps, frame, self.options)
            picture = with_regions(frame, offsets + MAX_QP)
            picture.pts, picture.time_base = index, 1 / self.fps
            waiting.append((frame, offsets))
            yield from code(picture)
        yield from code(None) if opened else ()
