"""The thread that turns downloaded segments into batches and audio, a little ahead of playback."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from itertools import chain

from uprez_content.media.audio.buffer import AudioBuffer
from uprez_content.media.frame import Size
from uprez_content.networks.run.engine import FULL_WEIGHT
from uprez_content.system.errors import LimitError, StreamError
from uprez_content.title.hints import RungHints
from uprez_content.upscale.strength import guessed_strength, guessed_text_strength
from uprez_player.decode.batch_info import BatchInfo, Scales
from uprez_player.decode.batching import Features, cut_batches
from uprez_player.decode.own_feature import OwnFeature
from uprez_player.decode.queue import Batch, BatchQueue, may_decode
from uprez_player.decode.timeline import Placed, Timeline
from uprez_player.log.records import Notify
from uprez_player.receive.buffer import SegmentBuffer
from uprez_player.receive.recovery import Skips

POLL_S = 0.05


def batch_info(
    features: Features,
    segment_start_s: float,
    tick_s: float,
    size: Size,
    scales: Scales,
    hints: RungHints | None,
    feature: float | None = None,
) -> BatchInfo:
    start_s, ticks = segment_start_s + features.first_tick * tick_s, sum(features.ticks)
    hinted_db = hints.gain_db(round(start_s / tick_s), ticks) if hints else None
    middle = round(start_s / tick_s) + ticks // 2
    info = BatchInfo(
        segment_start_s,
        start_s,
        ticks * tick_s,
        features.frames,
        size[0] * size[1],
        scales.general,
        features.corners,
        features.gain_db if hinted_db is None else hinted_db,
        features.work,
        features.cut,
        hints.strength_at(middle) if hints else guessed_strength(features.gain_db),
        feature,
    )
    if scales.text is None or features.changed_work is None:
        return info
    strength = hints.text_strength_at(middle) if hints else None
    if scales.is_all_text:
        strength = strength or FULL_WEIGHT
    elif strength is None:
        strength = guessed_text_strength(scales.text, features.mended_levels)
    if not strength:
        return info
    return replace(info, scale=scales.text, work=features.changed_work, strength=strength, is_text=True)


def may_be_text(scales: Scales, hints: RungHints | None) -> bool | None:
    """None if only the pictures can tell."""
    if scales.text is None or scales.is_all_text:
        return scales.is_all_text
    return None if hints is None or hints.text is None else bool(hints.text)


class DecodeThread(threading.Thread):
    def __init__(
        self,
        segments: SegmentBuffer,
        timeline: Timeline,
        batch_frames: int,
        paper_mode: bool,
        scales_for: Callable[[Size], Scales],
        notify: Notify,
        feature: OwnFeature | None = None,
    ) -> None:
        super().__init__(name="decode", daemon=True)
        self.segments = segments
        self.batches = BatchQueue(segments.start_s)
        self.audio = AudioBuffer()
        self._timeline, self._notify = timeline, notify
        self._batch_frames, self._paper_mode, self._scales_for = batch_frames, paper_mode, scales_for
        self._feature = feature
        self._previous: tuple[float, float] | None = None
        """The start and end of the last segment that gave frames, on the playback timeline."""
        self._failed = False

    def run(self) -> None:
        skips = Skips(self._notify)
        try:
            while self._wait_for_turn() and (received := self.segments.get()) and not self.batches.closed:
                try:
                    self._decode(self._timeline.place(received))
                except LimitError:
                    raise
                except StreamError as error:
                    self._failed = True
                    skips.add(
                        received.segment.index, StreamError(f"cannot play {received.segment.resource.url}: {error}")
                    )
                else:
                    skips.good()
            skips.finish()
        except Exception as error:
            self.batches.finish(error)
        else:
            self.batches.finish()

    def _wait_for_turn(self) -> bool:
        with self.batches.changed:
            while self._previous and not may_decode(self._previous[1], self._previous[0], self.batches.now_s):
                if self.batches.closed:
                    break
                self.batches.changed.wait(POLL_S)
        return not self.batches.closed

    def _decode(self, placed: Placed) -> None:
        for time_s, samples in placed.audio:
            self.audio.add(time_s, samples)
        decoded = self._queue_batches(placed)
        if self.batches.closed:
            return
        if placed.expected_frames and not decoded:
            raise StreamError("no frame of it decodes")
        if (lost := placed.expected_frames - decoded) > 0:
            self._notify("damage", f"segment {placed.source.segment.index} is damaged: {lost} frames do not decode")
        if placed.source.until_s is None:
            self.batches.mark_decoded(placed.start_s)

    def _queue_batches(self, placed: Placed) -> int:
        """Returns how many frames were decoded, with those before the time that was sought."""
        from_s = max(placed.from_s, -math.inf if self._previous else self.segments.start_s - placed.frame_s / 2)
        frames, number = iter(placed.frames), placed.first
        for timed in frames:
            skipped_ticks = math.floor(max(-1, (from_s - timed[0]) / placed.frame_s)) + 1
            if self.batches.closed or skipped_ticks < (placed.ticks[number] if placed.ticks else 1):
                break
            number += 1
        else:
            return number - placed.first
        source, jumps = placed.source, placed.follows_gap or self._failed
        scales_for = self._scales_for if source.rung.has_video else lambda size: Scales(1)
        for decoded in cut_batches(
            chain([timed], frames),
            self._batch_frames,
            self._paper_mode,
            lambda size: scales_for(size).general,
            number,
            placed.ticks,
            may_be_text(scales_for(timed[1].size), source.hints),
        ):
            if self.batches.closed:
                break
            size = decoded.frames[0].size
            feature = self._feature(decoded.frames) if self._feature and source.rung.has_video else None
            scales = scales_for(size)._replace(general=decoded.scale)
            info = batch_info(decoded.features, placed.start_s, placed.frame_s, size, scales, source.hints, feature)
            self.batches.put(Batch(source, decoded, info, jumps, placed.lead, skipped_ticks, placed.show_s))
            self._previous, self._failed = (placed.start_s, placed.end_s), False
            number, jumps, skipped_ticks = number + len(decoded.frames), False, 0
        return number - placed.first

    def close(self) -> None:
        self.batches.close()
        self.segments.finish()
        self.join()
