"""Real frames of a session, by bicubic and as enhanced, for people to look at."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez.lab.rebuild import Rebuilder
from uprez.lab.reference import Reference
from uprez_content.media.frame import Plane
from uprez_content.media.scale import enlarged, resize_plane
from uprez_player.log.records import BatchRecord, SegmentRecord

DETAIL_SIZE, ZOOM = (320, 270), 2
JUDGED_FRAMES = 12
VISIBLE_ERROR = 4.0
"""Added to both mean squared errors, so that a gain on a flat area, which nobody sees, does not win."""
LABEL_SCALE = 0.65
GAP_PIXELS = 6


@dataclass(frozen=True, eq=False)
class Still:
    time_s: float
    rung: int
    model: str
    before: Plane
    after: Plane


def pick_stills(rebuilder: Rebuilder, count: int) -> list[Still]:
    """From each of `count` equal parts of the enhanced batches, the one with the most corners."""
    enhanced = [(s, b) for s in rebuilder.log.segments for b in s.batches if s.enhanced_frames(b)]
    stills = []
    for part in range(count):
        if candidates := enhanced[part * len(enhanced) // count : (part + 1) * len(enhanced) // count]:
            segment, batch = max(candidates, key=lambda pair: pair[1].corners / pair[1].frames)
            frames, (number, tick) = rebuilder.decode(segment), _middle(segment, batch)
            before, after = enlarged(frames[number], batch.scale), rebuilder.picture(batch, frames, number)
            time_s = segment.start_s + tick / segment.fps
            stills.append(Still(time_s, segment.rung, batch.treatment, before.to_rgb(), after.to_rgb()))
    return stills


def best_detail(rebuilder: Rebuilder, reference: Reference) -> Still | None:
    """Of frames spread over the session, the crop in which enhancement gains the most PSNR over bicubic."""
    enhanced = [(s, b) for s in rebuilder.log.segments for b in s.batches if s.enhanced_frames(b) == b.frames]
    best_ratio, best = -1.0, None
    for segment, batch in enhanced[:: max(1, -(-len(enhanced) // JUDGED_FRAMES))]:
        frames, (number, tick) = rebuilder.decode(segment), _middle(segment, batch)
        before, after = enlarged(frames[number], batch.scale), rebuilder.picture(batch, frames, number)
        ratio, place = _best_crop(before.y, after.y, resize_plane(reference.frame(segment, tick).y, before.size))
        if ratio > best_ratio:
            crops = (picture.to_rgb()[place] for picture in (before, after))
            best_ratio, best = (
                ratio,
                Still(segment.start_s + tick / segment.fps, segment.rung, batch.treatment, *crops),
            )
    return best


def _middle(segment: SegmentRecord, batch: BatchRecord) -> tuple[int, int]:
    """The number and the first tick of the batch's middle frame, or of the nearest that came due."""
    number = min(max(batch.first + batch.frames // 2, segment.first_frame), segment.first_frame + segment.frames - 1)
    return number, segment.frame_ticks()[number].start


def _best_crop(before: Plane, after: Plane, source: Plane) -> tuple[float, tuple[slice, slice]]:
    """How many times smaller the squared error becomes, and where."""
    width, height = (min(wanted, side) for wanted, side in zip(DETAIL_SIZE, source.shape[::-1], strict=True))

    def errors(luma: Plane) -> NDArray[np.float64]:
        sums = np.asarray(cv2.integral(cv2.absdiff(luma, source).astype(np.float32) ** 2, sdepth=cv2.CV_64F), float)
        windows = sums[height:, width:] - sums[:-height, width:] - sums[height:, :-width] + sums[:-height, :-width]
        return np.asarray(windows / (width * height) + VISIBLE_ERROR)

    ratios = errors(before) / errors(after)
    top, left = map(int, np.unravel_index(ratios.argmax(), ratios.shape))
    return float(ratios[top, left]), (slice(top, top + height), slice(left, left + width))


def side_by_side(pictures: dict[str, Plane]) -> Plane:
    """RGB pictures of one height, each under its label, with every pixel doubled so that it can be seen."""
    parts = []
    for label, picture in pictures.items():
        part = picture.repeat(ZOOM, 0).repeat(ZOOM, 1)
        (width, _), _ = cv2.getTextSize(label, cv2.FONT_HERSHEY_SIMPLEX, LABEL_SCALE, 1)
        part[:34, : width + 20] //= 3
        cv2.putText(part, label, (10, 24), cv2.FONT_HERSHEY_SIMPLEX, LABEL_SCALE, (255, 255, 255), 1, cv2.LINE_AA)
        parts += [np.full((len(part), GAP_PIXELS, 3), 255, np.uint8), part]
    return np.hstack(parts[1:])
