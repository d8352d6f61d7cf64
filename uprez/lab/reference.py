"""The source video that a session is judged against."""

import hashlib
import math
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import cv2

from uprez_content.media.frame import Frame, Size
from uprez_content.media.probe import VideoInfo, exact_rate, probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.timestamps.rules import rules_of
from uprez_content.quality.compare import same_shape
from uprez_content.system.errors import InputError
from uprez_content.system.validation import check_choice, check_size
from uprez_player.log.records import Header, SegmentRecord

NATIVE, SOURCE = "native", "source"
LENGTH_SLACK_S, LENGTH_SLACK_FRAMES = 0.5, 1.5
"""A title has whole frames, and its last may start up to half a frame after the source's end."""
THUMBNAIL = (16, 9)
MATCH_LEVELS = 5.0
"""Compression barely moves a thumbnail. A root-mean-square difference above this is another picture."""
MATCH_SIDE = 72
"""A smaller rung has few pixels behind each of the thumbnail's, so its coding errors average out less."""
SAME_RATE = 0.01
ROUNDING_FRAMES = 0.1
LEAD_IN_FRAMES = 4
"""After a seek, the deinterlacer needs a frame or two to give what it would have given without one."""
IDENTITY_BYTES = 1 << 20
JUDGED_SIDES = (10, 10_000)

JudgedSize = str | Size
"""`source`, `native` (the size at which a batch was made), or a width and height."""


def check_judged_size(size: JudgedSize) -> None:
    if isinstance(size, str):
        check_choice("size", size, (SOURCE, NATIVE))
    else:
        check_size("size", size, *JUDGED_SIDES)


def check_has_video(header: Header) -> None:
    if header.audio_only:
        raise InputError("the session played audio alone, so it has no picture to score; uprez report draws its stalls")


def identity(path: Path) -> str:
    """Stands for the file in a cache key, without reading all of it."""
    with path.open("rb") as file:
        status = path.stat()
        return hashlib.sha256(f"{status.st_size} {status.st_mtime_ns}".encode() + file.read(IDENTITY_BYTES)).hexdigest()


class _Cursor:
    """The source at a constant rate. Going forward is cheap; going back more than two frames seeks."""

    def __init__(self, info: VideoInfo) -> None:
        self._info = info
        self._frames: Iterator[Frame] = iter(())
        self._recent: deque[Frame] = deque(maxlen=3)
        self._next = 0
        self._fps = 0.0

    def frame(self, fps: float, index: int) -> Frame:
        info, index = self._info, max(0, index)
        if index < self._next - len(self._recent) or abs(self._fps / fps - 1) > SAME_RATE:
            rate = info.fps if abs(info.fps / fps - 1) < 2e-4 else exact_rate(fps)
            self._next, self._fps = max(0, min(index, round(info.duration_s * rate)) - LEAD_IN_FRAMES), fps
            self._frames = constant_rate_frames(info, rate, self._next)
            self._recent.clear()
        while self._next <= index and (frame := next(self._frames, None)):
            self._recent.append(frame)
            self._next += 1
        return self._recent[min(-1, index - self._next)]


class Reference:
    def __init__(self, path: Path, header: Header) -> None:
        check_has_video(header)
        self.info, self._header = probe(path, version=header.timeline_version), header
        self._at_rung_rate, self._at_own_rate = _Cursor(self.info), _Cursor(self.info)

    def _mismatch(self, why: str) -> InputError:
        return InputError(f"{self.info.path} is not the video that this title was made from: {why}")

    def size_for(self, size: JudgedSize, native: Size) -> Size:
        if isinstance(size, str):
            return native if size == NATIVE else self.info.picture_format.size
        return size[0] + size[0] % 2, size[1] + size[1] % 2

    def frame(self, segment: SegmentRecord, tick: int) -> Frame:
        """The source's frame at a tick of a segment."""
        own_s, title_s = self.info.duration_s, self._header.duration_s
        slack_s = max(LENGTH_SLACK_S, LENGTH_SLACK_FRAMES / segment.fps)
        if not self._header.live and abs(own_s - title_s) > slack_s:
            raise self._mismatch(f"it lasts {own_s:.1f} s, and the title {title_s:.1f} s")
        return self._at_rung_rate.frame(segment.fps, round(segment.start_s * segment.fps) + tick)

    def is_faster_than(self, segment: SegmentRecord) -> bool:
        rules = rules_of(self._header.timeline_version)
        return rules.scores_frames_a_rung_lacks and self.info.fps / segment.fps - 1 > SAME_RATE

    def due(self, segment: SegmentRecord, tick: int) -> range:
        """The source's frames, by number, whose time falls within a tick of a slower rung."""
        start_s, rate = segment.start_s + tick / segment.fps, float(self.info.fps)
        first, end = (math.ceil(time_s * rate - ROUNDING_FRAMES) for time_s in (start_s, start_s + 1 / segment.fps))
        return range(min(first, self.info.frames - 1), min(end, self.info.frames))

    def own_frame(self, index: int) -> Frame:
        return self._at_own_rate.frame(float(self.info.fps), index)

    def frames_due(self, segment: SegmentRecord, tick: int) -> Iterator[Frame]:
        """What the screen is scored against during a tick: on a slower rung, every frame that falls within it."""
        if self.is_faster_than(segment):
            return map(self.own_frame, self.due(segment, tick))
        return iter([self.frame(segment, tick)])

    def check(self, segment: SegmentRecord, tick: int, decoded: Frame) -> None:
        """`decoded` starts at this tick. After a seek, the first frame may have started earlier, and is passed over."""
        source, time_s = self.frame(segment, tick), segment.start_s + tick / segment.fps
        if segment.ticks and tick == segment.first_tick > 0:
            return
        if not same_shape(source.size, decoded.size):
            raise self._mismatch("it is {}x{}, and the title {}x{}".format(*source.size, *decoded.size))
        a, b = (cv2.resize(frame.y, THUMBNAIL, interpolation=cv2.INTER_AREA) for frame in (source, decoded))
        if cv2.norm(a, b) / a.size**0.5 > MATCH_LEVELS * max(1, MATCH_SIDE / min(decoded.size)):
            raise self._mismatch(f"the pictures differ at {time_s:.1f} s")
