"""Hold a live rung to its rate. Each segment has an encoder of its own, whose CRF goes by the segments before it."""

import math

from uprez_content.codecs.families import CodecFamily

REPAY_S = 12.0
"""Bits that were overspent are saved over this long."""
MAX_DEBT_S, MAX_CREDIT_S = 6.0, 1.0
MAX_FALL = 0.3
"""In the log of the rate. A picture that has become easy may be hard again in a moment."""
SAFETY = 0.97


class LiveRateControl:
    def __init__(self, family: CodecFamily, video_bps: float, least_crf: float, first_crf: float | None = None) -> None:
        self._family = family
        self._own_bps = self._video_bps = SAFETY * video_bps
        self._least_crf = least_crf
        self._debt_bits = 0.0
        self.crf = first_crf or float(family.usual_crf)

    @property
    def allowed_bps(self) -> float:
        return self._video_bps - self._debt_bits / REPAY_S

    def borrow(self, rate_bps: float) -> None:
        """From now on, in the place of any earlier loan."""
        self._video_bps = self._own_bps + SAFETY * rate_bps

    def report(self, size_bytes: int, duration_s: float, wanted_bytes: float = 0, most_crf: float = math.inf) -> None:
        """What the last segment took at `crf`. Bytes that it only wanted raise the CRF no higher than `most_crf`."""
        rate_bps = self._video_bps
        debt_bits = self._debt_bits + 8 * size_bytes - rate_bps * duration_s
        self._debt_bits = min(max(debt_bits, -MAX_CREDIT_S * rate_bps), MAX_DEBT_S * rate_bps)
        wanted_crf = min(most_crf, self._crf_for(wanted_bytes, duration_s)) if wanted_bytes else 0
        self.crf = max(self._least_crf, self._crf_for(size_bytes, duration_s), wanted_crf)

    def _crf_for(self, size_bytes: float, duration_s: float) -> float:
        room = math.log(self.allowed_bps * duration_s / (8 * max(1, size_bytes)))
        step = min(room * 0.7, MAX_FALL) if room > 0 else room * 0.8
        return self._family.crf_for(self._family.log_rate(self.crf) + step)
