"""A track's packets with repaired times, for copying into another container."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import av
import numpy as np

from uprez_content.media.probe import VideoInfo

PREROLL_S = 0.5
"""An audio decoder needs some packets before the first one that is wanted."""


def timed_packets(info: VideoInfo, stream_index: int, from_s: float = 0.0) -> Iterator[tuple[float, av.Packet[Any]]]:
    """Audio or subtitle packets as they stand, each with its time after the first frame, from before `from_s`."""
    times_s = info.index.times_s[stream_index] - info.start_s
    is_audio = any(track.index == stream_index for track in info.audio_tracks)  # a subtitle may last any time
    first = np.searchsorted(np.maximum.accumulate(times_s), from_s - PREROLL_S) if is_audio and from_s > 0 else 0
    for number, packet in info.index.packets(stream_index, max(0, int(first) - 1)):
        yield float(times_s[number]), packet


def track_packets(info: VideoInfo, stream_index: int, from_s: float = 0.0) -> Iterator[av.Packet[Any]]:
    """Stamped from the first frame. Audio times rise strictly, and packets that overlap at a join are left out."""
    last_pts, is_started = -math.inf, False
    for time_s, packet in timed_packets(info, stream_index, from_s):
        if math.isnan(time_s) or (packet.is_discard and is_started):
            continue
        pts, is_started = round(time_s / packet.time_base), not packet.is_discard
        if pts > last_pts or packet.stream.type != "audio":
            packet.pts = packet.dts = last_pts = pts
            yield packet
