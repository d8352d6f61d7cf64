"""The video codecs that uprez writes."""

import math
from dataclasses import dataclass
from fractions import Fraction

from uprez_content.media.frame import Size

EFFORTS = ("fast", "normal", "best")


@dataclass(frozen=True)
class VideoCodec:
    encoder: str
    decoder: str
    crf_range: tuple[int, int]
    mp4_tag: str | None = None
    """Where FFmpeg's default will not do."""
    min_side: int = 2
    max_fps: float = math.inf

    def takes(self, size: Size, fps: Fraction) -> bool:
        return min(size) >= self.min_side and fps <= self.max_fps


CODECS = {
    "h264": VideoCodec("libx264", "h264", (0, 51)),
    # Apple's players refuse hev1.
    "h265": VideoCodec("libx265", "hevc", (0, 51), mp4_tag="hvc1"),
    # SVT-AV1 accepts smaller pictures, and then corrupts memory.
    "av1": VideoCodec("libsvtav1", "libdav1d", (1, 70), min_side=16, max_fps=240),
    "vp9": VideoCodec("libvpx-vp9", "vp9", (0, 63)),
}
