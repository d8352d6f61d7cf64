"""The receiver's decisions, apart from its I/O, so that the simulator makes the very same ones."""

import math
import operator
from collections.abc import Callable, Sequence

from uprez_content.system.errors import InputError
from uprez_content.title.hints import RungHints
from uprez_player.plugins import consult
from uprez_player.receive.abr import make_abr_policy
from uprez_player.receive.abr.base import HISTORY, AbrState, Download, harmonic_mean_bps
from uprez_player.receive.abr.ladder import select_ladder
from uprez_player.receive.hls.playlist import Rung, Segment
from uprez_player.settings import Settings

LOOKAHEAD_SEGMENTS = 5
# For a stream without hints: typical VMAF at the top rung, for each doubling of bitrate, and from enhancement.
TOP_VMAF, VMAF_PER_DOUBLING, ENHANCED_VMAF = 70.0, 14.0, 7.0
SIDECAR_BUFFER_SHARE = 0.25
"""Hints and weights are fetched when that would take no more than this share of the buffer."""

Reach = Callable[[Rung], float]
"""How much of the reference model's gain this CPU can deliver on a rung."""


class AbrController:
    def __init__(self, rungs: Sequence[Rung], settings: Settings, reach: Reach) -> None:
        """`rungs` are the master's, of which `self.rungs` keeps one codec family."""
        self.rungs, self.fixed_rung = select_ladder(rungs, settings.rung)
        self.hints: Sequence[RungHints] | None = None
        self._settings = settings
        self._reach = reach
        self._policy = make_abr_policy(settings.abr)
        self._downloads: list[Download] = []
        self._last_rung: int | None = None

    @property
    def usable_rungs(self) -> Sequence[Rung]:
        return self.rungs if self.fixed_rung is None else [self.rungs[self.fixed_rung]]

    def wait_s(self, segment: Segment, buffer_s: float) -> float:
        """How long to pause before this segment fits in the buffer."""
        return max(0.0, buffer_s + segment.duration_s - self._settings.capacity_s(segment.duration_s))

    def state(self, segments: Sequence[Segment], index: int, buffer_s: float) -> AbrState:
        ahead = range(index, min(len(segments), index + LOOKAHEAD_SEGMENTS))
        rates = [rung.rate_bps for rung in self.rungs]
        hints = self.hints if self.hints and ahead[-1] < len(self.hints[0].vmaf) else None
        sizes: list[list[float]]
        if hints:
            sizes = [[rung.segment_bytes[at] for rung in hints] for at in ahead]
        else:
            sizes = [[max(1, rate * segments[at].duration_s / 8) for rate in rates] for at in ahead]
        before, *vmaf = self._expected_vmaf(hints, [max(0, index - 1), *ahead])
        segment = segments[index]
        return AbrState(
            rates_bps=rates,
            sizes_bytes=sizes,
            vmaf=vmaf,
            segment_s=segment.duration_s,
            buffer_s=buffer_s,
            capacity_s=self._settings.capacity_s(segment.duration_s),
            remaining_s=segments[-1].end_s - segment.start_s,
            last_rung=self._last_rung,
            downloads=tuple(self._downloads),
            last_vmaf=None if self._last_rung is None else before[self._last_rung],
            durations_s=[segments[at].duration_s for at in ahead],
        )

    def _expected_vmaf(self, hints: Sequence[RungHints] | None, indices: list[int]) -> list[list[float]]:
        reach = [self._reach(rung) for rung in self.rungs]
        if hints and any(hints[-1].vmaf):  # a picture that is too small for VMAF has zeros
            pairs = list(zip(hints, reach, strict=True))
            return [[(h.vmaf[at] + (h.vmaf_enhanced[at] - h.vmaf[at]) * r) / 10 for h, r in pairs] for at in indices]
        plain = [TOP_VMAF + VMAF_PER_DOUBLING * math.log2(r.rate_bps / self.rungs[-1].rate_bps) for r in self.rungs]
        return [[score + ENHANCED_VMAF * r for score, r in zip(plain, reach, strict=True)]] * len(indices)

    def choose(self, state: AbrState, now_s: float) -> int:
        if self.fixed_rung is not None or len(self.rungs) == 1:
            return self.fixed_rung or 0
        answer = consult(self._policy, state, now_s)
        if not hasattr(answer, "__index__") or not 0 <= answer < len(self.rungs):
            raise InputError(f"{self._settings.abr} chose {answer!r}, not a rung from 0 to {len(self.rungs) - 1}")
        return operator.index(answer)

    def record(self, download: Download, completed_rung: int | None) -> None:
        """`completed_rung` is None for a download that was abandoned."""
        self._downloads = [*self._downloads[-2 * HISTORY :], download]
        if completed_rung is not None:
            self._last_rung = completed_rung

    def spare_bytes(self, buffer_s: float) -> int:
        """How much can be fetched now beside the segments."""
        if not self._downloads:
            return 0
        rate_bps = min(harmonic_mean_bps(self._downloads), max(1, self._downloads[-1].rate_bps))
        return int(SIDECAR_BUFFER_SHARE * buffer_s * rate_bps / 8)
