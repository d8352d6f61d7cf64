"""The codec families that a title can have: AV1 with Opus, and H.264 with AAC."""

import logging
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np

from uprez_content.codecs import av1, h264
from uprez_content.codecs.audio import AAC, OPUS, AudioCodec
from uprez_content.codecs.table import CODECS
from uprez_content.media.frame import Size
from uprez_content.system.errors import InputError, UprezError

ENCODER_BYTES = (10 << 20, 40 << 20)
"""For a scene and for a screen, besides what grows with the picture."""
COST_BY_PIXELS = 0.85
"""The time grows as this power of the picture's area."""

logger = logging.getLogger(__name__)


class Preset(NamedTuple):
    cores: float
    """For 270p at 30 frames a second, on an ordinary core."""
    gain: float
    """The log of the rate that it saves at equal quality, against one preset. Both are for the training footage."""
    bytes_per_pixel: int
    """Of memory, for a scene."""


@dataclass(frozen=True, eq=False, repr=False)
class CodecFamily:
    name: str
    """Its video codec's, in the table."""
    audio: AudioCodec
    options: Callable[[float, int, int | None, str, bool, bool], dict[str, str]]
    """From the CRF, the keyframe interval, the cap in bit/s, the preset, and a tuning's `screen` and `sparse`."""
    presets: Mapping[str, str]
    """For each effort, and for a title's first pass."""
    preset_table: Mapping[str, Preset]
    """From slow to fast."""
    screen_bytes_per_pixel: int
    has_screen_tools: bool
    reorder_frames: int
    """How far decoding runs ahead of display."""
    usual_crf: int
    """About where the best size for a thin link ends up."""
    log_rates: Mapping[int, float]
    """By CRF, the log of the rate over that at `usual_crf`, on the training footage. Lower CRFs look no better."""

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> str:
        """A worker gets its own module's object, so that `is` holds there."""
        return self.name.upper()

    def cores(self, preset: str, size: Size, fps: Fraction | float) -> float:
        area = math.prod(size) / (480 * 270)
        return self.preset_table[preset].cores * math.pow(area, COST_BY_PIXELS) * float(fps) / 30

    def preset_within(self, cores: float, size: Size, fps: Fraction | float) -> str:
        """The slowest that so many cores can afford, so that a small picture gets more care, or else the fastest."""
        affordable = (name for name in self.preset_table if self.cores(name, size, fps) <= cores)
        return next(affordable, list(self.preset_table)[-1])

    def preset_gain(self, preset: str, other: str) -> float:
        return self.preset_table[preset].gain - self.preset_table[other].gain

    def memory_bytes(self, preset: str, size: Size, screen: bool) -> int:
        per_pixel = self.screen_bytes_per_pixel if screen else self.preset_table[preset].bytes_per_pixel
        return ENCODER_BYTES[screen] + per_pixel * math.prod(size)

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


def _x264_options(
    crf: float, keyframe_interval: int, cap_bps: int | None, preset: str, screen: bool, sparse: bool
) -> dict[str, str]:
    """Without a cap, the packager encodes each segment on its own."""
    return h264.x264_options(round(crf, 2), keyframe_interval, cap_bps, preset, not cap_bps, screen)


AV1 = CodecFamily(
    "av1",
    OPUS,
    av1.svt_options,
    presets={"first pass": "10", "fast": "8", "normal": "6", "best": "3"},
    preset_table={
        "2": Preset(2.9, 0.17, 320),
        "3": Preset(1.7, 0.13, 320),
        "4": Preset(0.88, 0.085, 320),
        "5": Preset(0.61, 0.045, 320),
        "6": Preset(0.46, 0, 320),
        "7": Preset(0.33, -0.045, 320),
        "8": Preset(0.25, -0.11, 320),
        "9": Preset(0.18, -0.2, 165),
        "10": Preset(0.12, -0.32, 150),
        "11": Preset(0.08, -0.42, 150),
    },
    screen_bytes_per_pixel=250,
    has_screen_tools=True,
    reorder_frames=0,
    usual_crf=54,
    log_rates={12: 2.37, 36: 1.02, 54: 0, 58: -0.33, 61: -0.68, 62: -0.89, 63: -1.19, 66: -1.45, 70: -1.71},
)
H264 = CodecFamily(
    "h264",
    AAC,
    _x264_options,
    presets={"first pass": "veryfast", "fast": "faster", "normal": h264.PRESET, "best": "veryslow"},
    preset_table={
        "veryslow": Preset(0.5, 0.03, 350),
        "slow": Preset(0.15, 0, 220),
        "medium": Preset(0.1, -0.025, 175),
        "faster": Preset(0.07, -0.06, 100),
        "veryfast": Preset(0.04, -0.12, 65),
    },
    screen_bytes_per_pixel=130,
    has_screen_tools=False,
    reorder_frames=2,
    usual_crf=32,
    log_rates={12: 2.42, 32: 0, 38: -0.66, 51: -1.8},
)
FAMILIES = {family.name: family for family in (AV1, H264)}


def families_named(codec: object) -> list[CodecFamily]:
    names = re.split(r"[,;\s]+", codec.strip().lower()) if isinstance(codec, str) else [""]
    if not set(names) <= set(FAMILIES):
        raise InputError(f"the codec must be h264, av1 or av1,h264, not {codec!r}")
    return [family for name, family in FAMILIES.items() if name in names]


def warn_of_lacking_h264(families: Sequence[CodecFamily]) -> None:
    if H264 not in families:
        logger.warning(
            "with no H.264 rung, this will not play on iPhones before the 15 Pro, on Macs and iPads before the M3 in "
            "Safari, or on many televisions; --codec av1,h264 adds some"
        )
