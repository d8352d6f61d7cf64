"""Cut a segment's frames into batches, and find what a scheduler needs to know about each."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import NamedTuple

import cv2

from uprez_content.media.frame import Frame, Plane, Size, as_plane
from uprez_content.networks import catalog
from uprez_content.networks.run.engine import FULL_WEIGHT
from uprez_content.upscale.gain import predict_gain_db
from uprez_content.upscale.incremental import stale_rects
from uprez_content.upscale.regions import ALL, DETAIL, Regions, find_regions
from uprez_content.upscale.text import looks_like_text, mended_levels
from uprez_player.decode.batch_info import BatchInfo
from uprez_player.log.records import BatchRecord, Treatment

FAST_THRESHOLD = 10  # OpenCV's default; the paper gives none
THUMBNAIL_STEP = 8
CUT_LEVELS = 18.0
CUT_JUMP = 2.5
"""A cut differs from the frame before by `CUT_LEVELS` on average, and by this many times the step before that."""
TEXT_MARGIN = 14
"""Of the built-in text models."""
MOST_TICKS_A_FRAME = 3
"""A batch of long frames ends once it lasts this many times as long as an ordinary one."""


class Features(NamedTuple):
    first: int
    """The first frame's number in its segment."""
    frames: int
    corners: int
    gain_db: float
    work: float
    covered: float
    cut: bool
    first_tick: int
    ticks: Sequence[int]
    """How many each frame lasts."""
    changed_work: float | None = None
    """`work` under the rule `changed`. None unless it may be text."""
    mended_levels: float = 0.0
    """How much `text` would change it, where the picture has to tell."""

    def record(
        self, info: BatchInfo, treatment: Treatment | None = None, seconds: float = 0.0, strength: int = FULL_WEIGHT
    ) -> BatchRecord:
        plain = BatchRecord(
            self.first,
            self.frames,
            self.corners,
            info.scale,
            expected_db=round(info.gain_db, 3),
            work=round(info.work, 3),
            cut=info.cut,
            feature=info.feature,
            is_text=info.is_text,
        )
        if treatment is None:
            return plain
        covered = round(self.covered, 3) if treatment.regions == DETAIL else 1.0
        return replace(
            plain,
            treatment=treatment.model,
            regions=treatment.regions,
            covered=covered,
            enhance_ms=round(1000 * seconds, 1),
            strength=strength,
        )


@dataclass(frozen=True, eq=False)
class DecodedBatch:
    """A batch as it leaves the decoder."""

    times_s: list[float]
    frames: list[Frame]
    features: Features
    regions: Regions
    scale: int


def count_corners(luma: Plane) -> int:
    return len(cv2.FastFeatureDetector.create(FAST_THRESHOLD).detect(luma))


def cut_batches(
    timed: Iterable[tuple[float, Frame]],
    batch_frames: int,
    paper_mode: bool,
    scale_for: Callable[[Size], int] = catalog.scale_for,
    first: int = 0,
    ticks: Sequence[int] = (),
    is_text: bool | None = False,
) -> Iterator[DecodedBatch]:
    """Outside paper mode, a scene cut also starts a batch, so that the treatment can change unseen.

    `ticks` are those of all the segment's frames, if any is long. `is_text` says whether they may be text;
    with None, each batch's picture decides.
    """
    before: Plane | None = None
    seems_text = False
    for batch in _batches(timed, batch_frames, paper_mode, scale_for, first, ticks):
        lumas = [frame.y for frame in batch.frames]
        middle = lumas[len(lumas) // 2]
        seems_text = looks_like_text(middle, seems_text) if is_text is None else is_text
        if seems_text:
            work = fmean(stale_rects(*pair, TEXT_MARGIN)[1] for pair in zip([before, *lumas], lumas, strict=False))
            levels = mended_levels(middle) if is_text is None else 0.0
            batch = replace(batch, features=batch.features._replace(changed_work=work, mended_levels=levels))
        before = lumas[-1]
        yield batch


def _batches(
    timed: Iterable[tuple[float, Frame]],
    batch_frames: int,
    paper_mode: bool,
    scale_for: Callable[[Size], int],
    first: int,
    ticks: Sequence[int],
) -> Iterator[DecodedBatch]:
    group: list[tuple[float, Frame]] = []
    opens_scene, scenes = False, _SceneCuts()
    for item in timed:
        is_cut = not paper_mode and scenes.is_cut(item[1].y)
        is_long = sum(ticks[first : first + len(group)]) >= MOST_TICKS_A_FRAME * batch_frames
        if group and (is_cut or is_long or len(group) == batch_frames):
            yield _describe(group, first, ticks, opens_scene, paper_mode, scale_for)
            group, first, opens_scene = [], first + len(group), is_cut
        group.append(item)
    if group:
        yield _describe(group, first, ticks, opens_scene, paper_mode, scale_for)


def _describe(
    group: list[tuple[float, Frame]],
    first: int,
    ticks: Sequence[int],
    cut: bool,
    paper_mode: bool,
    scale_for: Callable[[Size], int],
) -> DecodedBatch:
    timing = (sum(ticks[:first]), ticks[first : first + len(group)]) if ticks else (first, [1] * len(group))
    times_s, frames = [time_s for time_s, _ in group], [frame for _, frame in group]
    lumas, scale = [frame.y for frame in frames], scale_for(frames[0].size)
    if scale == 1:  # it is shown as it is, and analysing so large a picture would cost more than decoding it
        features = Features(first, len(frames), 0, 0.0, 1.0, 1.0, cut, *timing)
        return DecodedBatch(times_s, frames, features, find_regions(lumas, ALL), 1)
    regions = find_regions(lumas, ALL if paper_mode else DETAIL)
    gain_db = predict_gain_db(lumas[len(lumas) // 2])
    corners = sum(map(count_corners, lumas))
    features = Features(first, len(frames), corners, gain_db, regions.work, regions.covered, cut, *timing)
    return DecodedBatch(times_s, frames, features, regions, scale)


class _SceneCuts:
    def __init__(self) -> None:
        self._thumbnail: Plane | None = None
        self._step = 0.0

    def is_cut(self, luma: Plane) -> bool:
        before, before_step = self._thumbnail, self._step
        self._thumbnail = as_plane(luma[::THUMBNAIL_STEP, ::THUMBNAIL_STEP].copy())
        self._step = 0.0 if before is None else cv2.norm(before, self._thumbnail, cv2.NORM_L1) / before.size
        return self._step > max(CUT_LEVELS, CUT_JUMP * before_step)
