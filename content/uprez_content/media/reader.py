"""The one video reader. Times count from when the first frame is first shown."""

import logging
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from itertools import chain

import numpy as np

from uprez_content.media.frame import Frame, check_size_limit
from uprez_content.media.probe import VideoInfo
from uprez_content.media.timestamps.rules import rules_of
from uprez_content.media.video.decoder import Picture, VideoDecoder, normalised, open_decoder

TICK_MARGIN = 0.45
"""Keeps a timestamp that was rounded, or that falls halfway, from flipping between two ticks."""
SEEK_MARGIN = 0.4
"""A keyframe whose timestamp was rounded up still serves for its tick, which spares the GOP before it."""

logger = logging.getLogger(__name__)


def timed_frames(
    info: VideoInfo, from_s: float = 0.0, damaged: set[int] | None = None, threaded: bool = True
) -> Iterator[tuple[float, Frame]]:
    """Every frame once, with its own time in seconds, from `from_s` or some time before it.

    Damaged packets get a warning, unless there is a set to add their numbers to.
    """
    video = info.index.video
    keyframes = np.flatnonzero(video.keyframe & (video.times_s - info.start_s <= from_s))
    # Where the decoder settles the times, those of an open GOP are right only if the GOP before it was decoded.
    back = 1 if video.exact[~np.isnan(video.times_s)].all() else 2
    while from_s > 0 and back < len(keyframes):  # after a recovery point, the first whole frame may come too late
        frames = _decoded(info, int(keyframes[-back]), damaged, threaded)
        first = next(frames, None)
        if first and first[0] <= from_s:
            return chain([first], frames)
        back *= 2
    return _decoded(info, 0, damaged, threaded)


def _decoded(
    info: VideoInfo, first_packet: int, damaged: set[int] | None, threaded: bool
) -> Iterator[tuple[float, Frame]]:
    clock = rules_of(info.timeline_version).clock(info.index.video)
    decoder = VideoDecoder(clock, partial(open_decoder, with_alpha=info.picture_format.has_alpha, threaded=threaded))
    decoder.damaged = set() if damaged is None else damaged
    pictures = decoder.pictures(info.index.packets(info.video_index, first_packet))
    for time_s, frame in normalised(_within_limit(info, pictures), info.picture_format):
        yield 0.0 if time_s == info.first_frame_s else time_s - info.start_s, frame
    if damaged is None:
        warn_of_damage(info, decoder.damaged)


def _within_limit(info: VideoInfo, pictures: Iterator[Picture]) -> Iterator[Picture]:
    """A header tells only the first size."""
    for each in pictures:
        check_size_limit(info.path, (each.picture.width, each.picture.height))
        yield each


def warn_of_damage(info: VideoInfo, damaged: set[int]) -> None:
    if damaged:
        logger.warning("%s: skipped %d damaged video packets", info.path, len(damaged))


def constant_rate_frames(
    info: VideoInfo, fps: Fraction | None = None, first: int = 0, damaged: set[int] | None = None, threaded: bool = True
) -> Iterator[Frame]:
    """One frame for each tick of a constant rate from tick `first` on, repeating or dropping frames to keep time."""
    rate = float(fps or info.fps)
    ticks, held = first, None
    from_s = first and (first + SEEK_MARGIN) / rate
    for time_s, frame in timed_frames(info, from_s, damaged, threaded):
        while held is not None and ticks < time_s * rate - TICK_MARGIN:
            yield held
            ticks += 1
        held = frame
    if held is not None:
        for _ in range(max(round(info.duration_s * rate) - ticks, int(ticks < time_s * rate + TICK_MARGIN))):
            yield held
