"""A show of a screen: text keeps its resolution, what does not change is held, and the frame rate gives way first."""

import logging
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice

from uprez_content.codecs.av1 import STITCHABLE
from uprez_content.codecs.families import AV1, H264, CodecFamily
from uprez_content.encode.changes import Signature
from uprez_content.encode.ladder import RatePlan, scaled_for_rung
from uprez_content.encode.rung_encoder import VideoPacket
from uprez_content.encode.screens import CALM_SHARE, look_at, look_step
from uprez_content.encode.stills import FULL, THIN, changed_frames
from uprez_content.live.settings import Latency
from uprez_content.live.timeline import LiveBlock
from uprez_content.media.frame import Frame
from uprez_content.media.scale import shrink

FULL_PACE_BPS = 150_000
"""A rung with less shows a speaker at 12 frames a second."""
FIRST_CRFS, READABLE_CRFS = {AV1: 58.0, H264: 36.0}, {AV1: 63.0, H264: 39.0}
"""Rather than pass the second, a rung leaves frames out."""
OPENING_LOOKS, MOST_OPENING_S, BLANK_LEVELS = 3, 2.0, 8
"""A show often opens on a blank picture, which says nothing."""
DOUBT_LOOKS, DOUBT_EVERY_S = 10, 2.0
"""So many more looks must speak against a show's opening than for it."""
CLIP_LOOKS = 3
"""A picture that has moved all over in each of so many seconds is a film or a camera's scene."""
KEYFRAME_SHARE, OPENING_SHARE = 0.3, 0.55
"""Of a segment's bytes: what a keyframe should take at most, and what may be spent at once at its start."""
MISJUDGED = {
    True: "the show opened on a screen and is coded as a lesson, but now shows a camera's scene, which is less smooth "
    "and has dull music that way; if most of it is so, start it with --content camera",
    False: "the show opened on a camera's scene, but now shows a screen, whose text will be hard to read; "
    "if most of it is so, start it with --content lesson",
}
"""By whether it was taken for a lesson."""

logger = logging.getLogger(__name__)


def opens_on_screen(blocks: Iterator[LiveBlock], fps: Fraction) -> tuple[bool, Iterator[LiveBlock]]:
    """Also returns all the blocks again. A picture that is merely still may be a fixed camera's."""
    step, looks, is_screen = look_step(float(fps)), 0, False
    opening = list(islice(blocks, 1))
    while not is_screen and looks < OPENING_LOOKS and len(opening) < MOST_OPENING_S * fps:
        if not (more := list(islice(blocks, step))):
            break
        before, now = Signature(opening[-1].frames[0]), Signature(more[-1].frames[0])
        opening += more
        if before.contrast.max() > BLANK_LEVELS:
            is_screen, looks = look_at(0, before, now, must_be_drawn=True).is_screen, looks + 1
    return is_screen, chain(iter(opening), blocks)


def warning_if_misjudged(blocks: Iterator[LiveBlock], fps: Fraction, is_lesson: bool) -> Iterator[LiveBlock]:
    """Passes the blocks on. Players take no other audio or segment length midway, so the coding has to stay."""
    step, doubts = look_step(float(fps)), 0
    every = max(step + 1, round(DOUBT_EVERY_S * fps))
    for tick, block in enumerate(blocks):
        yield block
        if tick % every == 0:
            before = Signature(block.frames[0])
        elif tick % every == step and not block.is_away and before.contrast.max() > BLANK_LEVELS:
            look = look_at(tick, before, Signature(block.frames[0]), must_be_drawn=not is_lesson)
            doubts = max(0, doubts - 1) if look.is_screen == is_lesson else doubts + 1
            if doubts == DOUBT_LOOKS:
                logger.warning(MISJUDGED[is_lesson])
                break
    yield from blocks


def held_options(family: CodecFamily, preset: str, crf: float) -> dict[str, str]:
    """For an encoder that gives each frame back at once, and makes no keyframe but its first."""
    if family is AV1:
        params = f"crf={round(4 * crf) / 4:g}:keyint=-1:scd=0:lp=1:pred-struct=1:scm=1:{STITCHABLE}"
        return {"preset": preset, "svtav1-params": params}
    params = "keyint=infinite:scenecut=0:stitchable=1:repeat-headers=1:ref=4:psy=0"
    params += ":bframes=0:rc-lookahead=0:sync-lookahead=0:mbtree=0:force-cfr=1"
    return {"crf": f"{crf:.2f}", "preset": preset, "profile": "high", "x264-params": params, "threads": "1"}


def held_blocks(
    blocks: Iterable[LiveBlock], plans: Sequence[RatePlan], fps: Fraction, latency: Latency
) -> Iterator[LiveBlock]:
    """A frame with nothing new is the very object that the block before it has."""
    size, waiting = max(plan.size for plan in plans), deque[LiveBlock]()
    pace = FULL if max(plan.budget.total_bps for plan in plans) >= FULL_PACE_BPS else THIN
    moved, last, shown = deque([0.0], CLIP_LOOKS), None, None

    def frames() -> Iterator[Frame]:
        for block in blocks:
            waiting.append(block)
            yield shrink(block.frames[0], size)

    for tick, frame in enumerate(changed_frames(frames(), fps, pace, latency.look_ahead_s)):
        shown, ready_s = frame or shown, waiting[-1].ready_s
        assert shown
        if tick % round(fps) == 0:
            now = Signature(shown)
            moved.append(look_at(tick, last or now, now).moved)
            last = now
        yield replace(waiting.popleft(), frames=[shown], ready_s=ready_s, is_clip=min(moved) >= CALM_SHARE)


class FrameHolder:
    """Chooses a rung's frames and their durations. Each part begins with a frame, since it must be whole in itself."""

    def __init__(self, plan: RatePlan, fps: Fraction, part_frames: int) -> None:
        self._plan = plan
        self._fps = fps
        self._part_frames = part_frames
        is_thin = plan.budget.total_bps < FULL_PACE_BPS
        self._least_ticks = max(1, math.floor(fps / THIN.camera_fps + 0.01)) if is_thin else 1
        self._source: Frame | None = None
        self._frame: Frame | None = None
        self._ticks = 0
        self.begin_segment(0, 0, 1)

    def begin_segment(self, rate_bps: float, segment_frames: int, step: int) -> None:
        size_bytes = rate_bps / 8 * float(segment_frames / self._fps)
        self._spare_bytes = OPENING_SHARE * size_bytes
        self._tick_bytes = (1 - OPENING_SHARE) * size_bytes / max(1, segment_frames)
        self._step = step
        self._position = self._late_ticks = 0
        self._source = None
        self._has_clip = False

    def demand(self, packets: Sequence[VideoPacket]) -> tuple[float, float]:
        """The bytes that the segment would have liked, and the highest CRF that is worth paying for them."""
        sizes_bytes, late_share = [len(each.data) for each in packets], self._late_ticks / max(1, self._position)
        wanted_bytes = max(sum(sizes_bytes) * (1 + 2 * late_share), sizes_bytes[0] / KEYFRAME_SHARE)
        return wanted_bytes, math.inf if self._has_clip else READABLE_CRFS[self._plan.family]

    def spend(self, size_bytes: int) -> None:
        self._spare_bytes -= size_bytes

    def add(self, block: LiveBlock) -> Iterator[tuple[Frame, int]]:
        """Frames whose ticks are now known."""
        is_due = block.frames[0] is not self._source and not 0 < self._ticks < self._least_ticks * self._step
        if is_due and self._spare_bytes < 0:
            self._late_ticks += 1
        elif is_due:
            yield from self.flush()
            self._source, self._frame = block.frames[0], self._prepared(block)
        self._ticks += 1
        self._position += 1
        self._spare_bytes += self._tick_bytes
        if self._position % self._part_frames == 0:
            yield from self.flush()

    def flush(self) -> Iterator[tuple[Frame, int]]:
        ticks, self._ticks = self._ticks, 0
        if ticks and self._frame:
            yield self._frame, ticks

    def _prepared(self, block: LiveBlock) -> Frame:
        self._has_clip |= block.is_clip
        return scaled_for_rung(block.frames[0], self._plan.size, self._plan.content, block.is_clip)
