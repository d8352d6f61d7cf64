"""A link as a looping list of periods. The server and the simulator ask it the same questions."""

import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from itertools import accumulate
from typing import NamedTuple

from uprez_content.system.errors import InputError


class Period(NamedTuple):
    duration_s: float
    rate_bps: float
    latency_s: float = 0.0
    """Charged once, before each download that starts in the period."""


class Trace:
    def __init__(self, name: str, periods: Iterable[Period]) -> None:
        self.name = name
        periods = list(periods)
        if not all(0 <= number < 1e15 for period in periods for number in period):
            raise InputError(f"{name}: a duration, rate or latency is negative or not finite")
        self.periods = [period for period in periods if period.duration_s > 0]
        if not self.periods:
            raise InputError(f"{name}: the trace covers no time")
        self._times = [0.0, *accumulate(period.duration_s for period in self.periods)]
        self._bits = [0.0, *accumulate(period.duration_s * period.rate_bps for period in self.periods)]
        if self._bits[-1] == 0:
            raise InputError(f"{name}: every rate is zero, so nothing would ever arrive")

    @property
    def duration_s(self) -> float:
        return self._times[-1]

    @property
    def mean_bps(self) -> float:
        return self._bits[-1] / self.duration_s

    def adjusted(self, scale: float = 1.0, latency_s: float | None = None) -> "Trace":
        return Trace(
            self.name,
            (
                Period(p.duration_s, p.rate_bps * scale, p.latency_s if latency_s is None else latency_s)
                for p in self.periods
            ),
        )

    def period_at(self, time_s: float) -> Period:
        return self.periods[bisect_right(self._times, time_s % self.duration_s) - 1]

    def bits_until(self, time_s: float) -> float:
        loops, within_s = divmod(time_s, self.duration_s)
        index = bisect_right(self._times, within_s) - 1
        return (
            loops * self._bits[-1] + self._bits[index] + (within_s - self._times[index]) * self.periods[index].rate_bps
        )

    def arrival_s(self, start_s: float, size_bytes: float) -> float:
        """When the last byte has passed, if the first sets out at `start_s`."""
        if size_bytes <= 0:
            return start_s
        # Less a thousandth of a bit, so that rounding cannot push a transfer that just fits across an outage.
        loops, bits = divmod(self.bits_until(start_s) + 8 * size_bytes - 1e-3, self._bits[-1])
        if bits == 0:
            loops, bits = loops - 1, self._bits[-1]
        index = bisect_left(self._bits, bits) - 1
        within_s = self._times[index] + (bits - self._bits[index]) / self.periods[index].rate_bps
        return max(start_s, loops * self.duration_s + within_s)


def parse_rate(text: str) -> float:
    """Bits a second, from text such as `200k` or `1.5M`."""
    match = re.fullmatch(r"([0-9]*\.?[0-9]+)\s*([kKmMgG]?)(?:bps|bit/s|bit)?", text.strip())
    rate_bps = float(match[1]) * 1000 ** " kmg".index(match[2].lower() or " ") if match else 0
    if not 0 < rate_bps < math.inf:
        raise InputError(f"the rate {text!r} is not a number of bits a second above zero, such as 200k or 1.5M")
    return rate_bps


def constant(rate_bps: float) -> Trace:
    return Trace(f"{rate_bps / 1000:g}k", [Period(60, rate_bps)])
