"""Hold what does not change: a block keeps its pixels, and a frame with nothing new is not sent."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from itertools import chain, islice
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from uprez_content.encode.changes import BLOCK_PIXELS, CLEAR_EXCESS, Blocks, Signature, excess
from uprez_content.media.frame import Frame, as_plane

LONGEST_FRAME_S = 2.0
"""A player needs a few frames to start after a seek. Repeats also let the encoder finish a picture."""
LOOK_AHEAD_S = 0.8
MEMORY_S, BUSY_SHARE, STIRRED_SHARE = 3.0, 0.35, 0.004
"""A block is busy if it stirs in this share of the frames over about so long: it shows a camera."""
SMALL_SHARE, WHOLE_SHARE = 0.01, 0.6
"""Of the blocks. Less is a pointer, a pen or typing. More is a new picture, of which nothing is held."""
MARGIN = np.ones((3, 3), np.uint8)
BUSY_GAPS = np.ones((7, 7), np.uint8)


class Pace(NamedTuple):
    """The least frame rates at which each kind of change is shown."""

    camera_fps: float
    small_fps: float
    large_fps: float
    tolerance: float = 1.0
    """The share of the source's noise that is held."""


THIN = Pace(12, 7.5, 5)
FULL = Pace(math.inf, math.inf, math.inf)
EXACT = FULL._replace(tolerance=0.01)
"""For a rung that is finer than the source's noise. Only a frame that repeats is left out."""


class HeldFrame(NamedTuple):
    tick: int
    frame: Frame
    ticks: int = 1
    next_ticks: int = 1
    """Of the frame after it."""


@dataclass(frozen=True)
class _Seen:
    tick: int
    signature: Signature
    stirred: Blocks
    moved: Blocks
    """Since the frame before: by more than the noise, and clearly."""


def held_frames(frames: Iterable[Frame], first: int, fps: Fraction, pace: Pace) -> Iterator[HeldFrame]:
    """`frames` has one for each tick from `first` on. Those that come out cover the same ticks."""
    waiting: deque[tuple[int, Frame | None]] = deque()
    for sent in chain(_sent(frames, first, fps, pace), [None]):
        waiting.extend([sent] if sent else [])
        while len(waiting) > (2 if sent else 1):
            (tick, frame), end = waiting.popleft(), waiting[0][0]
            assert frame is not None
            yield HeldFrame(tick, frame, end - tick, waiting[1][0] - end if len(waiting) > 1 else 1)


def _sent(frames: Iterable[Frame], first: int, fps: Fraction, pace: Pace) -> Iterator[tuple[int, Frame | None]]:
    """Each frame to send with its tick, and then the tick at which they end."""
    tick = first
    for tick, frame in enumerate(changed_frames(frames, fps, pace), first):
        if frame:
            yield tick, frame
    yield tick + 1, None


def changed_frames(
    frames: Iterable[Frame], fps: Fraction, pace: Pace, look_ahead_s: float = LOOK_AHEAD_S
) -> Iterator[Frame | None]:
    """For each frame, the picture to send, or None if the last one lasts."""
    seen, frames_ahead = _looked_at(frames, pace.tolerance), 1 + round(look_ahead_s * fps)
    ahead = deque(islice(seen, frames_ahead))
    canvas = _Canvas(ahead[0], fps, pace, frames_ahead) if ahead else None
    while canvas and ahead:
        yield canvas.advance(ahead)
        ahead.popleft()
        ahead.extend(islice(seen, 1))


def _looked_at(frames: Iterable[Frame], tolerance: float) -> Iterator[_Seen]:
    last = None
    for tick, frame in enumerate(frames):
        is_same = last is not None and all(map(_is_equal, _planes(frame), _planes(last.frame)))
        signature = last if last and is_same else Signature(frame)
        over = excess(last, signature) if last and not is_same else signature.no_blocks()
        yield _Seen(tick, signature, over > tolerance, over > CLEAR_EXCESS * tolerance)
        last = signature


def _is_equal(first: np.ndarray, second: np.ndarray) -> bool:
    return first is second or cv2.norm(first, second, cv2.NORM_INF) == 0


def _planes(frame: Frame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return frame.y, frame.u, frame.v


class _Canvas:
    """The picture that the viewer has."""

    def __init__(self, first: _Seen, fps: Fraction, pace: Pace, frames_ahead: int) -> None:
        self._camera, self._small, self._large = (
            max(1, math.floor(fps / least + 0.01)) for least in (pace.camera_fps, pace.small_fps, pace.large_fps)
        )
        self._tolerance = np.float32(pace.tolerance)
        self._longest = max(1, math.floor(LONGEST_FRAME_S * fps))
        self._forgetting = min(1, 1 / float(MEMORY_S * fps))
        self._shown: Signature | None = None
        self._shown_at = first.tick
        self._ahead = frames_ahead
        self._remembered = 0.0
        self._activity = np.zeros(first.moved.shape, np.float32)
        self._good_until = np.zeros(first.moved.shape, np.int64)
        """A block that was taken from a later frame is not compared again before that frame's tick."""
        self._compared: tuple[Signature, Signature, NDArray[np.float32]] | None = None

    def advance(self, ahead: deque[_Seen]) -> Frame | None:
        """To the first of these frames. Returns the picture, if it is to be sent."""
        now, waited = ahead[0], ahead[0].tick - self._shown_at
        self._activity += self._forgetting * (now.stirred - self._activity)
        self._remembered += self._forgetting * (1 - self._remembered)
        if self._shown is None:
            return self._show(ahead, ~now.signature.no_blocks(), self._busy(ahead))
        if waited < min(self._camera, self._small):
            return None
        over, busy = self._excess(now, self._shown), self._busy(ahead)
        share = np.mean(over > CLEAR_EXCESS)
        if over[busy].any():
            wait = self._camera
        else:
            wait = self._longest if not share else self._small if share < SMALL_SHARE else self._large
        return self._show(ahead, over > 1, busy) if waited >= wait else None

    def _excess(self, now: _Seen, shown: Signature) -> NDArray[np.float32]:
        if self._compared is None or self._compared[:2] != (now.signature, shown):
            self._compared = now.signature, shown, excess(now.signature, shown) / self._tolerance
        return self._compared[2] * (self._good_until <= now.tick)

    def _busy(self, ahead: deque[_Seen]) -> Blocks:
        """With all around them that has stirred lately, and the gaps between, so that a face is never partly held."""
        coming = np.add.reduce([each.stirred for each in ahead], dtype=np.float32)
        share = (self._activity + self._forgetting * coming) / (self._remembered + self._forgetting * self._ahead)
        if not (busy := share > BUSY_SHARE).any():
            return np.asarray(busy)
        stirred = cv2.morphologyEx((share > STIRRED_SHARE).astype(np.uint8), cv2.MORPH_CLOSE, BUSY_GAPS)
        regions = np.asarray(cv2.connectedComponents(cv2.dilate(stirred, MARGIN))[1])
        return np.isin(regions, regions[busy])

    def _show(self, ahead: deque[_Seen], changed: Blocks, busy: Blocks) -> Frame:
        now, later = ahead[0], ahead[-1]
        fresh = _with_margin(changed) | busy
        fresh |= fresh.mean() > WHOLE_SHARE
        frame = _pasted(self._shown.frame if self._shown else now.signature.frame, now.signature.frame, fresh)
        self._good_until[fresh] = 0
        moving = reduce(np.logical_or, (each.moved for each in islice(ahead, 1, None)), busy)
        if (fresh & ~moving).any() and later.signature is not now.signature:
            moving = moving | (excess(now.signature, later.signature) > CLEAR_EXCESS * self._tolerance)
            stays = fresh & ~_with_margin(moving)
            frame = _pasted(frame, later.signature.frame, stays)
            self._good_until[stays] = later.tick
        self._shown = Signature(frame)
        self._shown_at = now.tick
        return frame


def _with_margin(blocks: Blocks) -> Blocks:
    return np.asarray(cv2.dilate(blocks.astype(np.uint8), MARGIN), bool)


def _pasted(under: Frame, over: Frame, blocks: Blocks) -> Frame:
    if blocks.all() or not blocks.any():
        return over if blocks.all() else under
    luma, chroma = (
        cv2.resize(blocks.astype(np.uint8), None, fx=side, fy=side, interpolation=cv2.INTER_NEAREST)
        for side in (BLOCK_PIXELS, BLOCK_PIXELS // 2)
    )
    y, u, v = (
        as_plane(cv2.copyTo(new, np.ascontiguousarray(mask[: new.shape[0], : new.shape[1]]), old.copy()))
        for old, new, mask in zip(_planes(under), _planes(over), (luma, chroma, chroma), strict=True)
    )
    return replace(over, y=y, u=u, v=v)
