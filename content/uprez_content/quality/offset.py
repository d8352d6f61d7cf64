"""Find by how many frames one copy of a video runs ahead of another."""

from itertools import islice

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.probe import VideoInfo
from uprez_content.media.reader import constant_rate_frames

MAX_OFFSET, FRAMES = 12, 90
THUMBNAIL = (64, 36)
LEAST_GAIN, LEAST_ERROR = 2.0, 0.05
"""An offset must at least halve the squared error, which must be more than rounding."""


def frame_offset(reference: VideoInfo, copy: VideoInfo) -> int:
    """Frame n of the copy shows frame n + offset of the reference. It looks at their first few seconds."""
    wanted, got = _thumbnails(reference), _thumbnails(copy)
    count = min(len(wanted), len(got))
    reach = min(MAX_OFFSET, count // 4)
    errors = {
        offset: float(np.square(wanted[reach + offset : count - reach + offset] - got[reach : count - reach]).mean())
        for offset in sorted(range(-reach, reach + 1), key=abs)
    }
    best = min(errors, key=lambda offset: errors[offset])
    return best if errors[0] > LEAST_GAIN * errors[best] + LEAST_ERROR else 0


def _thumbnails(info: VideoInfo) -> NDArray[np.float32]:
    frames = islice(constant_rate_frames(info, damaged=set()), FRAMES)
    return np.array([cv2.resize(frame.y, THUMBNAIL, interpolation=cv2.INTER_AREA) for frame in frames], np.float32)
