"""A local video's segments, read through the one reader."""

from collections.abc import Iterator
from itertools import islice

from uprez_content.media.audio.samples import AudioCursor, aligned_audio
from uprez_content.media.frame import Frame
from uprez_content.media.probe import VideoInfo
from uprez_content.media.reader import constant_rate_frames
from uprez_player.decode.timeline import Placed
from uprez_player.receive.buffer import Received


class FileTimeline:
    def __init__(self, info: VideoInfo) -> None:
        self._info = info
        self._next: int | None = None
        self._frames: Iterator[Frame] = iter(())

    def place(self, received: Received) -> Placed:
        info, segment = self._info, received.segment
        first, end = round(segment.start_s * info.fps), round(segment.end_s * info.fps)
        if first != self._next:
            self._frames = constant_rate_frames(info, first=first)
            self._audio = AudioCursor(aligned_audio(info, segment.start_s), segment.start_s)
        self._next = end
        frames = enumerate(islice(self._frames, end - first), first)
        return Placed(
            received,
            round(segment.start_s, 6),
            segment.end_s,
            float(1 / info.fps),
            ((float(number / info.fps), frame) for number, frame in frames),
            [] if info.audio_index is None else [(segment.start_s, self._audio.until(segment.end_s))],
            end - first,
        )
