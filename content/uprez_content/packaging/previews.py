"""Small pictures for the seek bar, and the times at which a lesson's slides change. Both are taken from a rung."""

import io
import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from statistics import median
from typing import NamedTuple

import av
import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from uprez_content.title.manifest import Previews
from uprez_content.title.playlists import WrittenRung
from uprez_content.title.previews import previews_to_bytes
from uprez_content.title.rung import rung_pictures
from uprez_content.title.writer import TitleWriter

LEAST_DURATION_S = 10
LONG_SIDE = 192
WEBP_QUALITY = 40
PREVIEWS, LEAST_INTERVAL_S, MOST_INTERVAL_S = 100, 2, 10
SAMPLE_S = 0.5
CHANGED_LEVELS = 24
NEW_PREVIEW_SHARE, NEW_SLIDE_SHARE = 0.002, 0.012
"""Of the pixels. A line of text is about 1%."""
SUDDEN_SHARE = 0.6
"""So much of a new slide comes in one step. A pen's stroke does not."""
TRANSITION_SAMPLES, SETTLED_SAMPLES, CONTEXT_SAMPLES = 3, 3, 20
RESTLESS_CHANGES = 3
"""A pixel that so often in the context changes twice running shows a speaker or a film, and so do its neighbours."""
RESTLESS_REACH = np.ones((9, 9), np.uint8)
MOST_LESSON_MOTION = 0.04
"""The share of the pixels that usually changes from one sample to the next."""


class Sample(NamedTuple):
    time_s: float
    rgb: NDArray[np.uint8]
    grey: NDArray[np.uint8]
    changed: NDArray[np.bool_]
    """Since the sample before."""


def write_previews(title: TitleWriter, rungs: Sequence[WrittenRung]) -> Previews | None:
    rung = min(rungs, key=lambda rung: (max(0, LONG_SIDE - max(rung.size)), rung.average_bps))
    if rung.duration_s < LEAST_DURATION_S:
        return None
    interval_s = min(MOST_INTERVAL_S, max(LEAST_INTERVAL_S, rung.duration_s / PREVIEWS))
    pictures: list[tuple[float, bytes]] = []
    slides_s, motion = [0.0], []
    shown: Sample | None = None
    for sample, is_new_slide in with_slide_changes(
        samples_of(rung_pictures(title.folder / rung.name), rung.duration_s)
    ):
        motion.append(sample.changed.mean())
        slides_s += [sample.time_s] * is_new_slide
        is_due = shown and sample.time_s >= shown.time_s + interval_s
        if not shown or is_new_slide or (is_due and _differs(sample.grey, shown.grey).mean() > NEW_PREVIEW_SHARE):
            Image.fromarray(sample.rgb).save(data := io.BytesIO(), "WEBP", quality=WEBP_QUALITY)
            pictures.append((sample.time_s, data.getvalue()))
            shown = sample
    is_lesson = len(slides_s) > 1 and median(motion) <= MOST_LESSON_MOTION
    index, packed = previews_to_bytes(pictures, slides_s if is_lesson else [])
    return Previews(title.attach("previews", ".json", index), title.attach("previews", ".bin", packed))


def samples_of(pictures: Iterable[av.VideoFrame], duration_s: float) -> Iterator[Sample]:
    """What is on the screen at each step of time."""
    count, first_s, last = 0, None, None
    for picture, following in itertools.pairwise(itertools.chain(pictures, [None])):
        assert picture is not None
        first_s = picture.time if first_s is None else first_s
        until_s = following.time - first_s if following else duration_s
        if count * SAMPLE_S >= until_s - 1e-6:
            continue
        factor = min(1, LONG_SIDE / max(picture.width, picture.height))
        width, height = (max(1, round(side * factor)) for side in (picture.width, picture.height))
        rgb = np.array(picture.to_ndarray(format="rgb24", width=width, height=height, interpolation="AREA"), np.uint8)
        grey = np.asarray(cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), np.uint8)
        while count * SAMPLE_S < until_s - 1e-6:
            yield Sample(count * SAMPLE_S, rgb, grey, _differs(grey, grey if last is None else last))
            count, last = count + 1, grey


def with_slide_changes(samples: Iterable[Sample]) -> Iterator[tuple[Sample, bool]]:
    """Each with whether a new slide starts there: much changes that was still before, and is still afterwards."""
    window: deque[Sample | None] = deque([None] * 2 * CONTEXT_SAMPLES, maxlen=2 * CONTEXT_SAMPLES + 1)
    wait = TRANSITION_SAMPLES
    for newest in itertools.chain(samples, [None] * CONTEXT_SAMPLES):
        window.append(newest)
        if sample := window[CONTEXT_SAMPLES]:
            is_new_slide = wait <= 0 and sample.changed.any() and _is_slide_change(list(window))
            wait = TRANSITION_SAMPLES if is_new_slide else wait - 1
            yield sample, bool(is_new_slide)


def _is_slide_change(window: list[Sample | None]) -> bool:
    at, end = CONTEXT_SAMPLES, CONTEXT_SAMPLES + TRANSITION_SAMPLES
    before, after = window[at - 1], window[end - 1]
    if not (before and after):
        return False
    lasting = _differs(before.grey, after.grey)
    if lasting.mean() < NEW_SLIDE_SHARE or median(each.changed.mean() for each in window if each) > MOST_LESSON_MOTION:
        return False
    pairs = itertools.pairwise(filter(None, window))
    restless = sum((first.changed & second.changed).view(np.uint8) for first, second in pairs) >= RESTLESS_CHANGES
    lasting &= cv2.dilate(np.asarray(restless, np.uint8), RESTLESS_REACH) == 0
    for each in filter(None, (*window[at - SETTLED_SAMPLES : at - 1], *window[end : end + SETTLED_SAMPLES])):
        lasting &= ~each.changed
    steps = [np.count_nonzero(each.changed & lasting) for each in window[at:end] if each]
    is_sudden = steps[0] == max(steps) > SUDDEN_SHARE * np.count_nonzero(lasting)
    return bool(is_sudden and lasting.mean() >= NEW_SLIDE_SHARE)


def _differs(first: NDArray[np.uint8], second: NDArray[np.uint8]) -> NDArray[np.bool_]:
    return np.asarray(cv2.absdiff(first, second) > CHANGED_LEVELS)
