"""The codec families that a title can have: AV1 with Opus, and H.264 with AAC."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import av
import numpy as np

from uprez_content.codecs import av1, h264
from uprez_content.codecs.audio import AAC, OPUS, AudioCodec
from uprez_content.codecs.table import CODECS
from uprez_content.media.frame import Size
from uprez_content.system.errors import InputError, UprezError


@dataclass(frozen=True, eq=False)
class CodecFamily:
    name: str
    """Its video codec's, in the table."""
    audio: AudioCodec
    options: Callable[[float, int, int | None, str, bool], dict[str, str]]
    """From the CRF, the keyframe interval, the cap in bits a second, the preset, and whether it is screen content."""
    presets: Mapping[str, str]
    """For each effort, and for the survey of a title."""
    reorder_frames: int
    """How far decoding runs ahead of display."""
    usual_crf: int
    """About where the best size for a thin link ends up."""
    log_rates: Mapping[int, float]
    """By CRF, the log of the rate over that at `usual_crf`, on the training footage. Lower CRFs look no better."""

    @property
    def crf_range(self) -> tuple[int, int]:
        """Without 0, which is lossless, and needs a profile that few players have."""
        return 1, CODECS[self.name].crf_range[1]

    def log_rate(self, crf: float) -> float:
        return float(np.interp(crf, list(self.log_rates), list(self.log_rates.values())))

    def crf_for(self, log_rate: float) -> float:
        """The inverse of `log_rate`, held to the ends of its table."""
        return float(np.interp(-log_rate, [-value for value in self.log_rates.values()], list(self.log_rates)))

    def check_can_encode(self, source: str, size: Size, fps: Fraction) -> None:
        codec = CODECS[self.name]
        for name in (codec.encoder, codec.decoder, self.audio.encoder):
            if name not in av.codecs_available:
                raise UprezError(
                    f"this build of PyAV has no {name}, which --codec {self.name} needs; install the wheel from PyPI"
                )
        if min(size) < codec.min_side:
            raise InputError(f"{source} is too small for {self.name}, which needs {codec.min_side} pixels a side")
        if fps > codec.max_fps:
            raise InputError(f"{self.name} takes up to {codec.max_fps:g} frames a second; choose fewer with --fps")


def _x264_options(crf: float, keyframe_interval: int, cap_bps: int | None, preset: str, screen: bool) -> dict[str, str]:
    """Without a cap, the packager encodes each segment on its own. H.264 has no tools for screen content."""
    return h264.x264_options(round(crf, 2), keyframe_interval, cap_bps, preset, stitchable=not cap_bps)


AV1 = CodecFamily(
    "av1",
    OPUS,
    av1.svt_options,
    presets={"survey": "11", "fast": "8", "normal": "6", "best": "3"},
    reorder_frames=0,
    usual_crf=54,
    log_rates={12: 2.37, 36: 1.02, 54: 0, 58: -0.33, 61: -0.68, 62: -0.89, 63: -1.19, 66: -1.45, 70: -1.71},
)
H264 = CodecFamily(
    "h264",
    AAC,
    _x264_options,
    presets={"survey": "veryfast", "fast": "faster", "normal": h264.PRESET, "best": "veryslow"},
    reorder_frames=2,
    usual_crf=32,
    log_rates={12: 2.42, 32: 0, 38: -0.66, 51: -1.8},
)
FAMILIES = {family.name: family for family in (AV1, H264)}
