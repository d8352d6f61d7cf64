"""What each timeline version does. Logs name frames by number, so a released version's rules never change."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from uprez_content.media.timestamps import TIMELINE_VERSION, version1
from uprez_content.media.timestamps.clocks import AnchoredClock, FrameClock
from uprez_content.media.timestamps.repair import Declared, VideoTimes
from uprez_content.media.timestamps.stamps import Stamps


@dataclass(frozen=True)
class Rules:
    follows_new_tracks: bool = True
    """In MPEG-TS, when the tracks move to other PIDs."""
    keeps_unstamped_packets: bool = True
    pairs_fields: bool = True
    reads_crop_and_alpha: bool = True
    holds_last_still: bool = True
    scores_frames_a_rung_lacks: bool = True
    looks_at_pictures: bool = True
    """For interlacing that has no flag, and a pixel shape that changes at one coded size."""
    sizes_segment_by_its_keyframe: bool = True
    """Not by the frames that the segment before it held back, which may be damaged."""
    holds_pictures_for_audio: bool = True
    """The first and the last, in any video. `holds_last_still` is for slide shows."""
    sizes_by_most_pictures: bool = True
    tells_scrolling_from_fields: bool = True
    clock: type[FrameClock] = AnchoredClock
    segment_clock: type[FrameClock] = AnchoredClock
    file_times: Callable[[Stamps, Declared, bool], VideoTimes] | None = None
    segment_times: Callable[[Stamps, Declared], VideoTimes] | None = None
    """These two take the place of `repair`."""


CURRENT = Rules()
_THIRD = Rules(holds_pictures_for_audio=False, sizes_by_most_pictures=False, tells_scrolling_from_fields=False)
RULES = {
    1: replace(
        _THIRD,
        follows_new_tracks=False,
        keeps_unstamped_packets=False,
        pairs_fields=False,
        reads_crop_and_alpha=False,
        holds_last_still=False,
        scores_frames_a_rung_lacks=False,
        looks_at_pictures=False,
        sizes_segment_by_its_keyframe=False,
        clock=version1.SteppingClock,
        segment_clock=FrameClock,
        file_times=version1.file_times,
        segment_times=version1.segment_times,
    ),
    2: replace(
        _THIRD, looks_at_pictures=False, sizes_segment_by_its_keyframe=False, clock=FrameClock, segment_clock=FrameClock
    ),
    3: _THIRD,
    TIMELINE_VERSION: CURRENT,
}


def rules_of(version: int) -> Rules:
    return RULES[max(1, version)]
