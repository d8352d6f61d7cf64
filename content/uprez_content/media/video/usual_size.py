"""The size that a video has for most of its time. A call's recording starts small, and follows the sender's link."""

from collections import Counter
from functools import cache, partial
from math import prod

import numpy as np

from uprez_content.media.demux.index import FileIndex
from uprez_content.media.frame import Size, check_size_limit
from uprez_content.media.timestamps.clocks import FrameClock
from uprez_content.media.video.decoder import VideoDecoder, open_decoder
from uprez_content.media.video.picture_format import PictureFormat

FEW_SAMPLES, MANY_SAMPLES = 3, 32


def usual_size(index: FileIndex, first: PictureFormat, end_s: float) -> Size:
    """As it is shown: the commonest size, or the median if that is larger. `first` is the first picture's format.

    Sizes change at keyframes, so only those are decoded, and many of them only if a few disagree.
    """
    video = index.video
    keyframes = np.flatnonzero(video.keyframe & ~np.isnan(video.times_s))
    keyframes = keyframes[np.argsort(video.times_s[keyframes])]
    if len(keyframes) < 2:
        return first.size

    @cache
    def size_from(place: int) -> Size | None:
        if place <= 0:
            return first.size
        decoder = VideoDecoder(FrameClock(video), partial(open_decoder, with_alpha=False, threaded=False))
        for _, picture, pixel_aspect in decoder.pictures(index.packets(index.video_track, int(keyframes[place]))):
            check_size_limit(index.path, (picture.width, picture.height))
            return first.for_picture(picture, pixel_aspect).display_size(picture)
        return None

    def sampled(count: int) -> list[Size]:
        times_s = np.interp(np.arange(count) + 0.5, (0, count), (video.display_s[0], end_s))
        places = video.times_s[keyframes].searchsorted(times_s, "right") - 1
        return [size for place in places.tolist() if (size := size_from(place))]

    if set(sampled(FEW_SAMPLES)) <= {first.size}:
        return first.size
    counts = Counter(sampled(MANY_SAMPLES) or [first.size])
    commonest = max(counts, key=lambda size: (counts[size], prod(size)))
    median = sorted(counts.elements(), key=prod)[counts.total() // 2]
    return median if prod(median) > prod(commonest) else commonest
