"""What a track's packets say about their times, and the repairs that need no other track."""

from __future__ import annotations

import math
from array import array
from dataclasses import dataclass, replace
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

MPEG_CLOCK_HZ = 90_000
WRAP_S = 2**33 / MPEG_CLOCK_HZ
REORDER_PACKETS = 17
"""No codec shows a frame this many places from where it is decoded."""
OUTLIER_S = 1.0
LAST_OUTLIER_S = 600.0
"""Near the end of a track, a smaller step ahead and back may be the frame after a pause, and its B-frames."""
PLACEHOLDER_BYTES = 19

Times = NDArray[np.float64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Stamps:
    """One entry for each packet, in decoding order. A missing timestamp is NaN, and a missing duration 0."""

    pts_s: Times
    dts_s: Times
    duration_s: Times
    order: Times
    """The packet's place among those of all tracks."""
    keyframe: Flags
    shown: Flags
    """False for a packet that an edit list cuts out, and for the second field of a frame."""

    def __len__(self) -> int:
        return len(self.pts_s)

    def only_shown(self) -> Stamps:
        return Stamps(*(column[self.shown] for column in vars(self).values()))

    def cleaned(self, near_s: float = math.nan) -> Stamps:
        """Unwrapped to start near `near_s`, and with lone damaged timestamps marked as missing."""
        pts_s = _without_outliers(_unwrap(self.pts_s, near_s))
        return replace(self, pts_s=pts_s, dts_s=_without_outliers(_unwrap(self.dts_s, first_known(pts_s))))


class StampRecorder:
    def __init__(self) -> None:
        self._values = array("d")

    def add(self, packet: av.Packet[Any], order: int, shown: bool = True) -> None:
        ticks, per_s = packet.time_base.numerator, packet.time_base.denominator
        pts, dts = (math.nan if stamp is None else stamp * ticks / per_s for stamp in (packet.pts, packet.dts))
        duration_s = max(0, packet.duration or 0) * ticks / per_s
        self._values.extend((pts, dts, duration_s, order, _is_keyframe(packet), shown and not packet.is_discard))

    def stamps(self) -> Stamps:
        pts_s, dts_s, duration_s, order, keyframe, shown = np.asarray(self._values).reshape(-1, 6).T
        return Stamps(pts_s, dts_s, duration_s, order, keyframe > 0, shown > 0)


def _is_keyframe(packet: av.Packet[Any]) -> bool:
    """Xvid packs a B-frame in with the keyframe, and flags the placeholder that follows them as a keyframe too."""
    is_placeholder = (
        packet.size <= PLACEHOLDER_BYTES and packet.stream.type == "video" and packet.stream.name == "mpeg4"
    )
    return packet.is_keyframe and not is_placeholder


def unwrapped(time_s: float, near_s: float) -> float:
    """MPEG-TS counts in 33 bits, and so starts again from zero every 26.5 hours."""
    return time_s + WRAP_S * round((near_s - time_s) / WRAP_S)


def first_known(times_s: Times) -> float:
    known = times_s[~np.isnan(times_s)]
    return float(known[0]) if len(known) else math.nan


def filled(times_s: Times, duration_s: Times) -> Times:
    """A packet with no timestamp starts where the one before it ends. With none at all, the track starts at 0."""
    known, elapsed_s = ~np.isnan(times_s), np.cumsum(duration_s) - duration_s
    if not known.any():
        return elapsed_s
    anchors = np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
    return np.where(known, times_s, times_s[anchors] + elapsed_s - elapsed_s[anchors])


def _unwrap(times_s: Times, near_s: float) -> Times:
    known, result = ~np.isnan(times_s), times_s.copy()
    if known.any():
        first_s = float(times_s[known][0])
        turns_s = 0.0 if math.isnan(near_s) else unwrapped(first_s, near_s) - first_s
        result[known] = np.unwrap(times_s[known], period=WRAP_S) + turns_s
    return result


def _without_outliers(times_s: Times) -> Times:
    """An outlier lies far from two neighbours that agree, and outside all that reordering could explain."""
    places, result = np.flatnonzero(~np.isnan(times_s)), times_s.copy()
    known_s = times_s[places]
    before_s, own_s, after_s = known_s[:-2], known_s[1:-1], known_s[2:]
    suspect = (abs(own_s - before_s) > OUTLIER_S) & (abs(after_s - before_s) < OUTLIER_S)
    for at in np.flatnonzero(suspect) + 1:
        earlier_s, later_s = known_s[max(0, at - REORDER_PACKETS) : at], known_s[at + 1 : at + 1 + REORDER_PACKETS]
        ahead_s = OUTLIER_S if len(later_s) == REORDER_PACKETS else LAST_OUTLIER_S
        if not earlier_s.min() - OUTLIER_S < known_s[at] < later_s.max() + ahead_s:
            result[places[at]] = math.nan
    return result
