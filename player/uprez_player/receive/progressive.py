"""When a long segment may play before it is whole, or before all its audio has come. The simulator shares these rules.

Times are the playlist's.
"""

from bisect import bisect_right
from collections.abc import Sequence

from uprez_content.title.manifest import REORDER_FRAMES
from uprez_player.receive.fragments import FragmentIndex
from uprez_player.receive.hls.playlist import Rung, Segment

ROUNDING_S = 1e-3
LEAST_RESERVE_S = 1.0
BURST_S, BURST_RATIO = 10.0, 3.3
"""A lesson may take this many times its average rate for so long, as when a page scrolls."""
AUDIO_LEAD_S = 4.0
"""Audio is asked for this far ahead of the video, since each of its segments must come whole."""
AUDIO_PREROLL_S = 0.1
"""After a seek, an audio decoder needs this much to settle."""


def frame_ends_s(rung: Rung, segment: Segment, index: FragmentIndex) -> list[float]:
    """Where the fragments that have come can be cut short. The last frame waits until the segment has been checked."""
    frames = len(index.frame_ends_s)
    if frames and index.frame_ends_s[-1] > segment.duration_s - ROUNDING_S:
        if index.fragments == 1 and not rung.renditions:  # as in a film, which has nothing more to wait for
            return []
    elif rung.video_codec != "av1":
        frames -= REORDER_FRAMES  # its decoder keeps these until more come
    ends_s = (segment.start_s + offset_s for offset_s in index.frame_ends_s[: max(0, frames)])
    return [end_s for end_s in ends_s if end_s < segment.end_s - ROUNDING_S]


def playable_until_s(ends_s: Sequence[float], audio_end_s: float) -> float | None:
    """A frame plays only once there is audio for as long as it lasts."""
    count = bisect_right(ends_s, audio_end_s + ROUNDING_S)
    return ends_s[count - 1] if count else None


def audio_wanted_s(segment: Segment, ends_s: Sequence[float], start_s: float) -> float:
    """How far audio should reach while the video is still coming. `start_s` is where playback began."""
    video_end_s = ends_s[-1] if ends_s else segment.start_s
    is_opening = video_end_s < start_s + LEAST_RESERVE_S
    return min(segment.end_s, start_s + LEAST_RESERVE_S if is_opening else video_end_s + AUDIO_LEAD_S)


def reserve_s(rung: Rung, link_bps: float) -> float:
    """The buffer with which playback starts, or goes on after a stall: what a burst would use up on this link."""
    return max(LEAST_RESERVE_S, BURST_S * (BURST_RATIO * rung.rate_bps / max(link_bps, 1) - 1))
