"""The thread that turns downloaded segments into batches and audio, a little ahead of playback."""

import threading
from bisect import bisect_right
from collections.abc import Callable

from uprez_content.media.audio.buffer import AudioBuffer
from uprez_content.media.frame import Size
from uprez_content.system.errors import LimitError, StreamError
from uprez_content.title.hints import RungHints
from uprez_content.upscale.strength import guessed_strength
from uprez_player.decode.batch_info import BatchInfo
from uprez_player.decode.batching import Features, cut_batches
from uprez_player.decode.queue import Batch, BatchQueue, may_decode
from uprez_player.decode.timeline import Placed, Timeline
from uprez_player.log.records import Notify
from uprez_player.receive.buffer import SegmentBuffer
from uprez_player.receive.recovery import Skips

POLL_S = 0.05


def batch_info(
    features: Features, segment_start_s: float, frame_s: float, size: Size, scale: int, hints: RungHints | None
) -> BatchInfo:
    start_s = segment_start_s + features.first * frame_s
    hinted_db = hints.gain_db(round(start_s / frame_s), features.frames) if hints else None
    return BatchInfo(
        segment_start_s,
        start_s,
        features.frames * frame_s,
        features.frames,
        size[0] * size[1],
        scale,
        features.corners,
        features.gain_db if hinted_db is None else hinted_db,
        features.work,
        features.cut,
        hints.strength_at(round(start_s / frame_s) + features.frames // 2)
        if hints
        else guessed_strength(features.gain_db),
    )


class DecodeThread(threading.Thread):
    def __init__(
        self,
        segments: SegmentBuffer,
        timeline: Timeline,
        batch_frames: int,
        paper_mode: bool,
        scale_for: Callable[[Size], int],
        notify: Notify,
    ) -> None:
        super().__init__(name="decode", daemon=True)
        self.segments = segments
        self.batches = BatchQueue(segments.start_s)
        self.audio = AudioBuffer()
        self._timeline, self._notify = timeline, notify
        self._batch_frames, self._paper_mode, self._scale_for = batch_frames, paper_mode, scale_for
        self._previous: tuple[float, float] | None = None
        """The start and end of the last segment that gave frames, on the playback timeline."""
        self._failed = False

    def run(self) -> None:
        skips = Skips(self._notify)
        try:
            while (received := self.segments.get()) and self._wait_for_turn():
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
        frames, jumps = 0, placed.follows_gap or self._failed
        sought_s = self.segments.start_s - placed.frame_s / 2  # a seek lands on the nearest frame
        for decoded in cut_batches(placed.frames, self._batch_frames, self._paper_mode, self._scale_for, placed.first):
            if self.batches.closed:
                return
            frames += len(decoded.frames)
            skipped = 0 if self._previous else bisect_right(decoded.times_s, sought_s)
            if skipped < len(decoded.frames):
                size, hints = decoded.frames[0].size, placed.source.hints
                info = batch_info(decoded.features, placed.start_s, placed.frame_s, size, decoded.scale, hints)
                self.batches.put(Batch(placed.source, decoded, info, jumps, placed.lead, skipped, placed.show_s))
                self._previous, self._failed, jumps = (placed.start_s, placed.end_s), False, False
        if placed.expected_frames and not frames:
            raise StreamError("no frame of it decodes")
        if frames < placed.expected_frames:
            lost = placed.expected_frames - frames
            self._notify("damage", f"segment {placed.source.segment.index} is damaged: {lost} frames do not decode")
        self.batches.mark_decoded(placed.start_s)

    def close(self) -> None:
        self.batches.close()
        self.segments.finish()
        self.join()
