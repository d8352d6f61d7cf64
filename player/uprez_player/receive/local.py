"""A video file in the place of a stream: one rung, cut into segments that are all there from the start."""

import math
from pathlib import Path

from uprez_content.media.probe import probe
from uprez_content.media.timestamps import TIMELINE_VERSION
from uprez_content.system.errors import LimitError
from uprez_player.receive.buffer import Received, SegmentBuffer
from uprez_player.receive.hls.playlist import Resource, Rung, Segment
from uprez_player.receive.limits import MAX_PIXELS

SEGMENT_S = 2


class LocalVideo:
    live = False
    window = None

    def __init__(self, path: Path, *, audio: str | None = None, version: int = TIMELINE_VERSION) -> None:
        self.info = info = probe(path, audio=audio, version=version)
        if math.prod(info.picture_format.size) > MAX_PIXELS:
            raise LimitError(f"{path} has pictures larger than the player's limit of {MAX_PIXELS:,} pixels")
        self.received_bytes = path.stat().st_size
        self.end_s = float(info.frames / info.fps)
        self._rung = Rung(
            path.as_uri(), round(8 * self.received_bytes / self.end_s), info.picture_format.size, float(info.fps)
        )
        self.rungs = self.usable_rungs = [self._rung]
        self._segment_frames = max(1, round(SEGMENT_S * info.fps))

    def received(self, index: int) -> Received:
        """Its data is only a name for this part of the file, which the log's hash is then of."""
        info, first = self.info, index * self._segment_frames
        frames = min(self._segment_frames, info.frames - first)
        segment = Segment(index, Resource(self._rung.url), None, float(first / info.fps), float(frames / info.fps))
        name = f"{self.received_bytes} {info.frames} {first} {frames}".encode()
        return Received(segment, self._rung, name, self.received_bytes * frames // info.frames)

    def start(self, from_s: float | None = None) -> SegmentBuffer:
        buffer = SegmentBuffer(max(0.0, from_s or 0.0))
        first = int(buffer.start_s * self.info.fps) // self._segment_frames
        for index in range(first, math.ceil(self.info.frames / self._segment_frames)):
            buffer.put(self.received(index))
        buffer.finish()
        return buffer
