"""The thread that turns downloaded segments into batches and sound, a little ahead of playback."""

import threading
from collections.abc import Callable

from uprez_content.errors import StreamError
from uprez_content.media.frame import Size
from uprez_content.title.hints import RungHints
from uprez_player.enhance.batching import Features, cut_batches
from uprez_player.enhance.decode import SoundDecoder, open_segment
from uprez_player.enhance.queue import Batch, BatchQueue, may_decode
from uprez_player.enhance.schedule.base import BatchInfo
from uprez_player.enhance.sound import SoundTrack
from uprez_player.receive.buffer import Received, SegmentBuffer

JUMP_S = 0.5
"""Timestamps that jump by more than this between segments have restarted, whether the playlist says so or not."""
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
    )


class Decoder(threading.Thread):
    def __init__(
        self, segments: SegmentBuffer, batch_frames: int, paper_mode: bool, scale_for: Callable[[Size], int]
    ) -> None:
        super().__init__(name="decode", daemon=True)
        self.segments = segments
        self.batches = BatchQueue(segments.start_s)
        self.sound = SoundTrack()
        self._batch_frames, self._paper_mode, self._scale_for = batch_frames, paper_mode, scale_for
        self._sound_decoder = SoundDecoder()
        self._offset_s = 0.0
        self._previous: tuple[float, float] | None = None
        """The start and end of the last segment, on the playback timeline."""

    def run(self) -> None:
        try:
            while (received := self.segments.get()) and self._wait_for_turn():
                try:
                    self._decode(received)
                except StreamError as error:
                    raise StreamError(f"cannot play {received.segment.resource.url}: {error}") from error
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

    def _decode(self, received: Received) -> None:
        demuxed = open_segment(received.data)
        expected_s = self._previous[1] if self._previous else received.segment.start_s
        jumped = abs(demuxed.first_s + self._offset_s - expected_s) > JUMP_S
        if self._previous is None or received.segment.discontinuity or jumped:
            self._offset_s = expected_s - demuxed.first_s
        start_s = round(demuxed.first_s + self._offset_s, 6)
        self._previous = start_s, demuxed.end_s + self._offset_s
        for time_s, samples in self._sound_decoder.decode(demuxed.sound) if demuxed.sound else ():
            self.sound.add(time_s + self._offset_s, samples)
        timed = ((time_s + self._offset_s, frame) for time_s, frame in demuxed.frames())
        cut = None
        for cut in cut_batches(timed, self._batch_frames, self._paper_mode):
            if self.batches.closed:
                return
            if cut.times_s[-1] >= self.segments.start_s - demuxed.frame_s:  # a seek lands on a batch's first frame
                size = cut.frames[0].size
                info = batch_info(cut.features, start_s, demuxed.frame_s, size, self._scale_for(size), received.hints)
                self.batches.put(Batch(received, cut, info))
        if cut is None:
            raise StreamError("no frame of it decodes")
        self.batches.mark_decoded(start_s)

    def close(self) -> None:
        self.batches.close()
        self.segments.finish()
        self.join()
