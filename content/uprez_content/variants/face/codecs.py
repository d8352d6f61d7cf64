"""The low-delay codecs of the small stream. Each takes a CRF on x264's scale, and gives about x264's picture for it.

AV1 needs the fewest bits, so a title has it. A call has VP9, a close second: SVT-AV1 cannot change its quantiser
without a keyframe. H.264 is for players and callers that take nothing else.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
from av.video.frame import PictureType

from uprez_content.codecs.encoder import open_encoder
from uprez_content.codecs.round_trip import decode_packets, round_trip
from uprez_content.media.frame import Frame, Size

TITLE_CRF, CALL_CRF = 30.0, 24.0
"""Finer than a title's, a plain encode can have the better PSNR. A call starts finer, and follows its link."""
CRF_RANGE = (1, 51)
KEYFRAME_S = 4
TITLE_CODECS = ("av1", "h264")
AV1_CRFS = {1: 1, 24: 36, 34: 56, 40: 63, 51: 70}
VP9_QUANTISERS = {1: 2, 24: 29, 34: 51, 42: 63, 51: 72}
"""By x264's CRF. VP9 stops at 63; beyond that, only the finer frames of its cycle still grow coarser."""
VP9_CYCLE = (-9, 5, 0, 5, 0, 5, 0, 5)
"""Offsets to the quantiser. Later frames inherit a fine one's detail, which saves a fifth of the bits."""
VP9_KEYFRAME_OFFSET, VP9_COARSEST = -9, 63
MOST_PIXELS_FOR_SLOW = 192 * 108
"""Up to this size, a slow preset takes a fraction of a frame's time."""


def low_delay_x264_options(crf: float, fps: Fraction) -> dict[str, str]:
    """No B-frames and no look-ahead: each frame leaves the encoder as soon as it has gone in."""
    interval = _keyframe_interval(fps)
    params = f"keyint={interval}:min-keyint={interval}:scenecut=0"
    options = {"crf": str(crf), "preset": "medium", "tune": "zerolatency", "x264-params": params}
    return options | {"threads": "1", "forced-idr": "1"}


def title_options(codec: str, crf: float, fps: Fraction, size: Size, quick: bool = False) -> dict[str, str]:
    """`quick` spends more bits on the same picture, which will do for training."""
    if codec == "h264":
        return low_delay_x264_options(crf, fps)
    preset = "9" if quick else "3" if math.prod(size) <= MOST_PIXELS_FOR_SLOW else "5"
    params = f"pred-struct=1:crf={round(_converted(crf, AV1_CRFS))}:keyint={_keyframe_interval(fps)}:scd=0:lp=1"
    return {"preset": preset, "svtav1-params": params}


class Vp9Encoder:
    """Its quality can change at any frame: the CRF is the coarsest, and a ceiling on the quantiser overrules it."""

    def __init__(self, first: Frame, fps: Fraction, quick: bool = False) -> None:
        speed = "5" if quick else "2" if math.prod(first.size) <= MOST_PIXELS_FOR_SLOW else "4"
        options = {"deadline": "realtime" if quick else "good", "cpu-used": speed, "lag-in-frames": "0", "threads": "1"}
        options |= {"crf": str(VP9_COARSEST), "aq-mode": "0", "g": str(1 << 30)}
        self._codec = open_encoder("vp9", first.size, first, fps, options, full_range=first.full_range)
        self._frames = 0

    def encode(self, frame: Frame, crf: float, keyframe: bool = False) -> tuple[bytes, bool]:
        """The coded frame, and whether it is a keyframe."""
        offset = VP9_KEYFRAME_OFFSET if keyframe else VP9_CYCLE[self._frames % len(VP9_CYCLE)]
        self._codec.qmax = int(np.clip(round(_converted(crf, VP9_QUANTISERS)) + offset, 0, VP9_COARSEST))
        picture = frame.to_av()
        picture.pts, picture.pict_type = self._frames, PictureType.I if keyframe else PictureType.NONE
        self._frames += 1
        [packet] = self._codec.encode(picture)
        return bytes(packet), packet.is_keyframe


def transmit(
    frames: Sequence[Frame], fps: Fraction, codec: str, crf: float, quick: bool = False
) -> Iterator[tuple[Frame, int]]:
    """Each frame as a receiver gets it through `av1`, `vp9` or `h264`, with its bytes."""
    if codec == "vp9":
        encoder = Vp9Encoder(frames[0], fps, quick)
        return decode_packets((encoder.encode(frame, crf)[0] for frame in frames), "vp9")
    return round_trip(frames, fps, title_options(codec, crf, fps, frames[0].size, quick), codec)


def _keyframe_interval(fps: Fraction) -> int:
    return max(1, round(KEYFRAME_S * fps))


def _converted(crf: float, table: dict[int, int]) -> float:
    return float(np.interp(crf, list(table), list(table.values())))
