"""Look at a few stretches of a video, for what its flags and its first frame do not tell."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import islice

import av
import numpy as np
from numpy.typing import NDArray

from uprez_content.media.demux.index import FileIndex
from uprez_content.media.frame import Plane, as_plane
from uprez_content.media.timestamps.clocks import FrameClock
from uprez_content.media.timestamps.rules import Rules
from uprez_content.media.video.decoder import Picture, VideoDecoder, open_decoder

STRETCHES, STRETCH_FRAMES = 4, 17
BROADCAST_RATES, MAX_INTERLACED_ROWS = (24.9, 30.1), 1088
COMB_LEVELS, LEAST_COMB_SHARE = 8, 0.02
"""Of the pixels that have changed by so much."""
LEAST_COMBED_SHARE = 0.4
COMB_ROWS = 5
COLUMN_STEP = 2
SCROLL_SAMPLES = 200
DRIFTS = range(-2, 3)
SCROLLS = [(down, across) for down in range(-64, 65) for across in (DRIFTS if abs(down) <= 6 else [0]) if down]
SCROLL_MATCH, LEAST_SCROLLED_SHARE = 0.5, 0.6
"""A comb has scrolled if a shift leaves this share of its change, and a picture has if this share of its combs has."""
LEAST_REPEATED_SHARE = 0.1
"""In 3:2 pulldown, a fifth of the frames repeat their top field, and a fifth their bottom one."""


@dataclass(frozen=True)
class Survey:
    parity: str | None = None
    """`tff` or `bff`, if the fields show different moments."""
    is_telecined: bool = False
    is_flagged: bool = False
    """Some picture says that it is interlaced."""
    usual_aspect: Fraction | None = None
    """The decoder's pixel shape for most of the video, by which timeline version 3 sizes it."""


def survey(index: FileIndex, rows: int, has_square_pixels: bool, rules: Rules) -> Survey:
    may_be_interlaced = BROADCAST_RATES[0] < index.video.rate < BROADCAST_RATES[1] and rows <= MAX_INTERLACED_ROWS
    if not may_be_interlaced and (has_square_pixels or rules.sizes_by_most_pictures):
        return Survey()
    verdicts, aspects, is_flagged = Counter[str](), Counter[Fraction | None](), False
    for pictures in _stretches(index, STRETCH_FRAMES if may_be_interlaced else 1):
        aspects[pictures[-1].pixel_aspect] += 1
        is_flagged |= any(each.picture.interlaced_frame for each in pictures)
        with contextlib.suppress(av.FFmpegError):
            verdicts.update(_verdicts([each.picture for each in pictures], rules))
    usual_aspect = aspects.most_common(1)[0][0] if aspects else None
    parity, other = sorted(("tff", "bff"), key=lambda name: -verdicts[name])
    frames = max(8, verdicts["frames"] - verdicts["undetermined"])
    is_consistent = verdicts[parity] > 8 * verdicts[other]
    repeats = min(verdicts["top"], verdicts["bottom"]) / frames
    is_telecined = (
        is_consistent and index.video.rate > 29 and repeats >= LEAST_REPEATED_SHARE and verdicts[parity] > 0.2 * frames
    )
    is_interlaced = is_telecined or (is_consistent and verdicts[parity] >= LEAST_COMBED_SHARE * frames)
    return Survey(parity if is_interlaced else None, is_telecined, is_flagged, usual_aspect)


def _stretches(index: FileIndex, frames: int) -> Iterator[list[Picture]]:
    keyframes = np.flatnonzero(index.video.keyframe)
    middles = (np.arange(STRETCHES) + 0.5) / STRETCHES * len(index.video.keyframe)
    starts = keyframes[np.maximum(0, keyframes.searchsorted(middles, "right") - 1)] if len(keyframes) else [0]
    for start in sorted(set(map(int, starts))):
        decoder = VideoDecoder(FrameClock(index.video), partial(open_decoder, with_alpha=False, threaded=False))
        if pictures := list(islice(decoder.pictures(index.packets(index.video_track, start)), frames)):
            yield pictures


def _verdicts(pictures: Sequence[av.VideoFrame], rules: Rules) -> Iterator[str]:
    """FFmpeg's idet, on each picture that has neighbours."""
    graph = av.filter.Graph()
    graph.threads = 1
    first = pictures[0]
    source = graph.add_buffer(width=first.width, height=first.height, format=first.format, time_base=Fraction(1))
    graph.link_nodes(source, graph.add("idet"), graph.add("buffersink")).configure()
    kind = first.width, first.height, first.format.name
    pictures = [each for each in pictures if (each.width, each.height, each.format.name) == kind]
    for number, picture in enumerate(pictures):
        picture.pts = number
        graph.push(picture)
        with contextlib.suppress(av.error.BlockingIOError):
            found = graph.vpull().metadata
            if number > 1:
                verdict = found["lavfi.idet.single.current_frame"]
                judged, before = pictures[number - 1], pictures[number - 2]
                is_sure = verdict not in ("tff", "bff") or _is_combed(judged, before, rules)
                yield from ("frames", verdict if is_sure else "progressive", found["lavfi.idet.repeated.current_frame"])


def _is_combed(picture: av.VideoFrame, before: av.VideoFrame, rules: Rules) -> bool:
    """Whether rows alternate where the picture has moved. idet alone takes sharp drawings for interlaced."""
    if picture.interlaced_frame:
        return True
    whole, whole_earlier = (as_plane(each.to_ndarray(format="gray")) for each in (picture, before))
    luma, earlier = (each[:, ::COLUMN_STEP].astype(np.int16) for each in (whole, whole_earlier))
    steps = np.diff(luma, axis=0)
    signs = np.sign(steps) * (np.abs(steps) > COMB_LEVELS)
    turns = signs[:-1] * signs[1:] < 0
    has_moved = np.abs(luma - earlier)[2:-2] > COMB_LEVELS
    combed = turns[:-2] & turns[1:-1] & turns[2:] & has_moved
    if combed.sum() <= LEAST_COMB_SHARE * has_moved.sum() + 16:
        return False
    return not (rules.tells_scrolling_from_fields and _has_scrolled(whole, whole_earlier, combed))


def _has_scrolled(luma: Plane, earlier: Plane, combed: NDArray[np.bool_]) -> bool:
    """Whether the combs were in the picture before, higher or lower. They are then small print, or a table's rules.

    True combs move sideways with what causes them, so a scroll must fit better than any such move.
    """
    places = np.argwhere(combed)
    rows, columns = places[:: 1 + len(places) // SCROLL_SAMPLES].T
    rows, columns = rows[:, None] + np.arange(COMB_ROWS), COLUMN_STEP * columns[:, None]
    combs, (height, width) = luma[rows, columns].astype(np.int16), luma.shape

    def differences(down: int, across: int) -> NDArray[np.float64]:
        before = earlier[np.clip(rows + down, 0, height - 1), np.clip(columns + across, 0, width - 1)]
        return np.asarray(np.abs(combs - before).sum(axis=1))

    allowed = SCROLL_MATCH * np.min([differences(0, across) for across in DRIFTS], axis=0)
    return any(np.mean(differences(*shift) < allowed) > LEAST_SCROLLED_SHARE for shift in SCROLLS)
