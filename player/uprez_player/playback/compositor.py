"""Make the picture for a decoded frame: enhanced or bicubic, split, and with an overlay."""

import copy
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uprez_content.media.frame import Frame
from uprez_content.media.scale import enlarged, resize_plane, with_whole_chroma
from uprez_content.variants.interface import Overlay
from uprez_player.decode.batch_info import BatchInfo
from uprez_player.decode.queue import Batch
from uprez_player.enhance.worker import EnhancedStill
from uprez_player.playback.controls import Controls

SPLIT_LINE_LEVEL = 235
OVERLAY_LINGER_S = 0.3
"""A frame that the annotator had no time for shows the last overlay, if that is this recent."""

EnhanceStill = Callable[[Frame, BatchInfo], Future[EnhancedStill]]


@dataclass(frozen=True)
class FrameRef:
    batch: Batch
    index: int

    @property
    def frame(self) -> Frame:
        return self.batch.decoded.frames[self.index]

    @property
    def _skipped_ticks(self) -> int:
        return 0 if self.index else self.batch.skipped_ticks

    @property
    def time_s(self) -> float:
        """When it comes on the screen."""
        return self.batch.decoded.times_s[self.index] + self._skipped_ticks * self.batch.tick_s

    @property
    def ticks(self) -> int:
        return self.batch.decoded.features.ticks[self.index] - self._skipped_ticks

    @property
    def last_tick_s(self) -> float:
        return self.time_s + (self.ticks - 1) * self.batch.tick_s

    @property
    def duration_s(self) -> float:
        times_s = self.batch.decoded.times_s
        is_last = self.index + 1 == len(times_s)
        return self.ticks * self.batch.tick_s if is_last else times_s[self.index + 1] - self.time_s


@dataclass(frozen=True, eq=False)
class Composite:
    source: FrameRef
    draft: Frame
    """Its chroma may still be as it was decoded, so that a window can scale that once, straight to its own size."""
    model: str | None
    """The one whose output it shows."""

    @cached_property
    def picture(self) -> Frame:
        return with_whole_chroma(self.draft)


class Compositor:
    def __init__(self, controls: Controls, enhance_still: EnhanceStill) -> None:
        self._controls, self._enhance_still = controls, enhance_still
        self._overlay: tuple[float, Overlay | None] = (0.0, None)
        self._still: tuple[FrameRef, Future[EnhancedStill]] | None = None
        self._poster: Frame | None = None

    def set_poster(self, poster: Frame) -> None:
        """For a stream of audio alone. Any thread may call it."""
        self._poster, self._controls.changed = poster, True

    def request_still(self, source: FrameRef) -> None:
        """A paused frame gets the best model, and is drawn again when that is done."""
        if self._still and self._still[0] == source:
            return
        if self._still:
            self._still[1].cancel()
        self._still = source, self._enhance_still(source.frame, source.batch.info)
        self._still[1].add_done_callback(lambda _: setattr(self._controls, "changed", True))

    def compose(self, source: FrameRef) -> Composite:
        if not source.batch.source.rung.has_video:
            return Composite(source, self._poster or source.frame, None)
        controls, (enhanced, model) = self._controls, self._enhanced(source)
        frame, scale = source.frame, source.batch.info.scale
        if controls.split and (enhanced or scale > 1):
            plain = enlarged(frame, scale) if scale > 1 else copy.deepcopy(frame)
            picture = _split(plain, enhanced and with_whole_chroma(enhanced), controls.split_at)
        else:
            picture = enhanced or replace(
                frame, y=resize_plane(frame.y, (frame.size[0] * scale, frame.size[1] * scale))
            )
        return Composite(source, self._with_overlay(picture, source), model)

    def _enhanced(self, source: FrameRef) -> tuple[Frame | None, str | None]:
        if not self._controls.enhance:
            return None, None
        if self._still and self._still[0] == source and self._still[1].done():
            return self._still[1].result()
        if enhanced := source.batch.enhanced:
            output = enhanced.pictures[source.index]
            return output if isinstance(output, Frame) else replace(source.frame, y=output), enhanced.treatment.model
        return None, None

    def _with_overlay(self, picture: Frame, source: FrameRef) -> Frame:
        if source.index in source.batch.overlays:
            self._overlay = source.time_s, source.batch.overlays[source.index]
        made_s, overlay = self._overlay
        if overlay and 0 <= source.time_s - made_s < OVERLAY_LINGER_S:
            return overlay(with_whole_chroma(picture))
        return picture


def _split(plain: Frame, enhanced: Frame | None, share: float) -> Frame:
    """Drawn over `plain`, which is a fresh copy."""
    line = 2 * round(plain.size[0] * share / 2)
    for name, start in (("y", line), ("u", line // 2), ("v", line // 2)) if enhanced else ():
        np.copyto(getattr(plain, name)[:, start:], getattr(enhanced, name)[:, start:])
    plain.y[:, max(0, line - 1) : line + 1] = SPLIT_LINE_LEVEL
    return plain
