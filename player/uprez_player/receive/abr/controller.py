"""The receiver's decisions, apart from its I/O, so that the simulator makes the very same ones."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace

from uprez_content.system.errors import InputError
from uprez_content.title.hints import RecentHints, RungHints
from uprez_player.plugins import consult, policy_name
from uprez_player.receive.abr import make_abr_policy
from uprez_player.receive.abr.base import HISTORY, LEAD_IN_S, AbrState, Download, harmonic_mean_bps
from uprez_player.receive.abr.ladder import select_ladder
from uprez_player.receive.hls.playlist import Rung, Segment
from uprez_player.receive.hls.track import ROUNDING_S
from uprez_player.receive.progressive import reserve_s
from uprez_player.settings import Settings

LOOKAHEAD_SEGMENTS = 5
GUESSED_VMAF, GUESSED_CALM_VMAF = (70.0, 14.0, 7.0), (93.0, 2.5, 0.0)
"""Without hints: typical VMAF at the top rung, for each doubling of bitrate, and from enhancement."""
ENDLESS_S = 24 * 3600.0
EDGE_LINK_SHARES = (0.62, 0.85)
"""How much of the link a rung may take at the live edge: with little buffer, and with more."""
SIDECAR_BUFFER_SHARE = 0.25
"""Hints and weights are fetched when that would take no more than this share of the buffer."""
QUICK_MODEL_S = 2.0

Reach = Callable[[Rung], float]
"""How much of the reference model's gain this CPU can deliver on a rung."""


class AbrController:
    def __init__(self, rungs: Sequence[Rung], settings: Settings, reach: Reach) -> None:
        """`rungs` are the master's, of which `self.rungs` keeps one codec family."""
        self.rungs, self.fixed_rung = select_ladder(rungs, settings.rung)
        self.hints: Sequence[RungHints] | None = None
        self.audio_bps: Sequence[float] = [0] * len(self.rungs)
        """Of each rung's separate audio, which its hints leave out."""
        self.longest_s = 0.0
        """The length of a title's longest segment."""
        self.source_side = 0
        self._plays_early = False
        self._settings = settings
        self._reach = reach
        self._policy = make_abr_policy(settings.abr)
        self._downloads: list[Download] = []
        self._last_rung: int | None = None
        self._last_state: AbrState | None = None

    @property
    def usable_rungs(self) -> Sequence[Rung]:
        return self.rungs if self.fixed_rung is None else [self.rungs[self.fixed_rung]]

    def wait_s(self, segment: Segment, buffer_s: float) -> float:
        """How long to pause before this segment fits in the buffer."""
        return max(0.0, buffer_s + segment.duration_s - self._settings.capacity_s(segment.duration_s, self.longest_s))

    def reserve_s(self, rung: Rung, so_far: Download | None) -> float:
        """For a segment that plays while it arrives. `so_far` is its download, if that is still under way."""
        recent = [*self._downloads[-1:], *filter(None, [so_far])]
        link = Download(sum(each.size_bytes for each in recent), sum(each.duration_s for each in recent))
        return min(self.longest_s, reserve_s(rung, link.rate_bps))

    def state(self, segments: Sequence[Segment], index: int, buffer_s: float, from_s: float = 0.0) -> AbrState:
        """`from_s` is where playback began."""
        ahead = range(index, min(len(segments), index + LOOKAHEAD_SEGMENTS))
        rates = [rung.rate_bps for rung in self.rungs]
        hints = self.hints if self.hints and ahead[-1] < len(self.hints[0].vmaf) else None
        sizes: list[list[float]]
        is_recent = bool(self.hints) and all(isinstance(each, RecentHints) for each in self.hints or ())
        if hints and not is_recent:
            pairs = list(zip(hints, self.audio_bps, strict=True))
            sizes = [[h.segment_bytes[at] + bps * segments[at].duration_s / 8 for h, bps in pairs] for at in ahead]
        else:
            sizes = [[max(1, rate * segments[at].duration_s / 8) for rate in rates] for at in ahead]
        indices = [-1] * (1 + len(ahead)) if is_recent else [max(0, index - 1), *ahead]
        segment = segments[index]
        is_calm = self.longest_s > 0 and segment.duration_s > LEAD_IN_S
        before, *vmaf = self._expected_vmaf(self.hints if is_recent else hints, indices, is_calm)
        return AbrState(
            rates_bps=rates,
            sizes_bytes=sizes,
            vmaf=vmaf,
            segment_s=segment.duration_s,
            buffer_s=buffer_s,
            capacity_s=self._settings.capacity_s(segment.duration_s, self.longest_s),
            remaining_s=segments[-1].end_s - segment.start_s,
            last_rung=self._last_rung,
            downloads=tuple(self._downloads),
            last_vmaf=None if self._last_rung is None else before[self._last_rung],
            durations_s=[segments[at].duration_s for at in ahead],
            plays_early=self._plays_early,
            passed_s=max(0.0, from_s - segment.start_s),
            has_hints=bool(self.hints if is_recent else hints),
            sides=[rung.side or 0 for rung in self.rungs],
            shown_side=self._shown_side(),
            source_side=self.source_side,
        )

    def _shown_side(self) -> float:
        window, size = self._settings.window, self.rungs[-1].size
        return min(size) * min(window[0] / size[0], window[1] / size[1]) if window and size and all(size) else 0

    def _expected_vmaf(self, hints: Sequence[RungHints] | None, indices: list[int], is_calm: bool) -> list[list[float]]:
        reach = [self._reach(rung) for rung in self.rungs]
        if hints and any(hints[-1].vmaf):  # a picture that is too small for VMAF has zeros
            pairs = list(zip(hints, reach, strict=True))
            return [[(h.vmaf[at] + (h.vmaf_enhanced[at] - h.vmaf[at]) * r) / 10 for h, r in pairs] for at in indices]
        top, per_doubling, enhanced = GUESSED_CALM_VMAF if is_calm else GUESSED_VMAF
        plain = [top + per_doubling * math.log2(r.rate_bps / self.rungs[-1].rate_bps) for r in self.rungs]
        return [[score + enhanced * r for score, r in zip(plain, reach, strict=True)]] * len(indices)

    def choose(self, state: AbrState, now_s: float) -> int:
        self._last_state = state
        if self.fixed_rung is not None or len(self.rungs) == 1:
            return self.fixed_rung or 0
        answer = consult(self._policy, state, now_s)
        if not hasattr(answer, "__index__") or not 0 <= answer < len(self.rungs):
            name = policy_name(self._settings.abr)
            raise InputError(f"{name} chose {answer!r}, not a rung from 0 to {len(self.rungs) - 1}")
        return operator.index(answer)

    def reconsider(self, state: AbrState, rung: int, so_far: Download, now_s: float) -> int | None:
        """Call this when the first of a segment's several fragments has come, before it plays.

        A long first segment was chosen blind. Returns a higher rung to fetch in its place, if the link proves fast.
        """
        self._plays_early = True
        if self._downloads or state.segment_s <= LEAD_IN_S or not getattr(self._policy, "reconsiders_start", False):
            return None
        better = self.choose(replace(state, downloads=(so_far,), plays_early=True), now_s)
        return better if better > rung else None

    def edge_state(self, segment: Segment, segment_s: float, buffer_s: float) -> AbrState:
        """For a segment that comes in parts. It plays while it loads, which is as good as that much more buffer."""
        whole = replace(segment, duration_s=segment_s)
        state = self.state([whole] * LOOKAHEAD_SEGMENTS, 0, buffer_s + segment_s - segment.duration_s)
        return replace(state, capacity_s=state.buffer_s + segment_s, remaining_s=ENDLESS_S)

    def choose_at_edge(self, state: AbrState, buffer_s: float, now_s: float) -> int:
        """No buffer can be built up there, so whatever the policy says, a rung needs room for its keyframe."""
        rung = self.choose(state, now_s)
        if self.fixed_rung is not None:
            return rung
        most_bps = self._link_bps * EDGE_LINK_SHARES[buffer_s >= state.segment_s / 2]
        return max((at for at in range(rung + 1) if self.rungs[at].rate_bps <= most_bps), default=0)

    def record(self, download: Download, completed_rung: int | None, is_later_part: bool = False) -> None:
        """`completed_rung` is None for a download that was abandoned. A segment's parts count as one download."""
        if is_later_part and self._downloads:
            earlier = self._downloads.pop()
            download = Download(earlier.size_bytes + download.size_bytes, earlier.duration_s + download.duration_s)
        self._downloads = [*self._downloads[-2 * HISTORY :], download]
        if completed_rung is not None:
            self._last_rung = completed_rung

    def spare_bytes(self, buffer_s: float) -> int:
        """How much can be fetched now beside the segments."""
        return int(SIDECAR_BUFFER_SHARE * buffer_s * self._link_bps / 8)

    def affords_tuned_model(self, size_bytes: int, buffer_s: float) -> bool:
        """On a thin link it takes as long as half a minute of a lesson, and an outage may come at any time.

        So it waits for a buffer that is half full, and comes last if the rest of the title is short.
        """
        if (state := self._last_state) is None or 8 * size_bytes <= QUICK_MODEL_S * self._link_bps:
            return True
        left_s = state.remaining_s - state.segment_s
        return left_s < ROUNDING_S or (left_s > state.capacity_s and buffer_s >= state.capacity_s / 2)

    @property
    def _link_bps(self) -> float:
        downloads = self._downloads
        return min(harmonic_mean_bps(downloads), max(1, downloads[-1].rate_bps)) if downloads else 0
