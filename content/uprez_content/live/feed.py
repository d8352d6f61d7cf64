"""A live source as the packager takes any: frames of one format at a constant rate, with their audio."""

import contextlib
import logging
import queue
import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from uprez_content.encode.source import FileSource
from uprez_content.live.slate import slate_over
from uprez_content.live.timeline import LiveBlock, LiveTimeline
from uprez_content.media.audio.samples import SAMPLE_RATE
from uprez_content.media.frame import Frame
from uprez_content.media.inputs.flv import NOTED_AUDIO_S, warn_of_no_video
from uprez_content.media.inputs.reader import Connected, Dropped, Ended, Item, Reader, ReadOptions, Timed
from uprez_content.media.inputs.sources import Input
from uprez_content.media.probe import probe
from uprez_content.media.timestamps.frame_rate import even_out, true_rate
from uprez_content.media.tracks.dropped import warn_left_out
from uprez_content.media.video.picture_format import PictureFormat
from uprez_content.system.errors import StreamError

POLL_S = 0.02
RATE_FRAMES, RATE_S = 16, 1.0
"""The frame rate is taken from so many frames, or from this long."""
NOMINAL_SLACK = 0.1

logger = logging.getLogger(__name__)


class Stopped(Exception):
    """Before the source gave a picture."""


@dataclass(frozen=True)
class FeedFormat:
    picture_format: PictureFormat
    fps: Fraction
    has_audio: bool


class Feed:
    """`open` gives the source's own format, and `blocks` takes the one that is wanted of it."""

    def __init__(self, source: Input, options: ReadOptions, stop: threading.Event) -> None:
        self.name = source.name
        self.duration_s: float | None = None
        """Of a file on a web server."""
        self.first_time_s = 0.0
        self.may_gain_audio = False
        self._reader = Reader(source, options)
        self._has_slate = not options.for_viewer
        self._stop = stop
        self._early: deque[Item] = deque()
        self._cause: str | None = None

    @property
    def received_bytes(self) -> int:
        return self._reader.received_bytes

    def open(self) -> FeedFormat:
        self._reader.start()
        connected = None
        times_s: list[float] = []
        early_audio_s = 0.0
        while len(times_s) < RATE_FRAMES and not (len(times_s) > 2 and times_s[-1] - times_s[0] > RATE_S):
            if self._stop.is_set():
                raise Stopped
            if (item := self._next_item()) is None:
                continue
            self._early.append(item)
            if isinstance(item, Connected):
                connected = item
                self._early = self._early if item.is_continued else deque([item])
            elif isinstance(item, Timed) and isinstance(item.content, Frame):
                times_s.append(item.time_s)
            elif isinstance(item, Timed) and not isinstance(item.content, Frame) and not times_s:
                before_s, early_audio_s = early_audio_s, early_audio_s + len(item.content) / SAMPLE_RATE
                if before_s <= NOTED_AUDIO_S < early_audio_s:
                    warn_of_no_video(self.name)
                if len(self._early) > 500:
                    del self._early[1]
            elif isinstance(item, Dropped | Ended) and times_s:
                break
            elif isinstance(item, Ended):
                raise item.error or StreamError(f"{self.name} ended before its first picture")
            elif isinstance(item, Dropped):
                self._early.clear()
                if item.cause != self._cause:
                    logger.warning("waiting for %s: %s", self.name, item.cause)
                self._cause = item.cause
        assert connected and self._reader.decoder.picture_format
        self.duration_s, self.first_time_s = connected.duration_s, times_s[0]
        self.may_gain_audio = connected.may_gain_audio
        return FeedFormat(self._reader.decoder.picture_format, _frame_rate(times_s, connected), connected.has_audio)

    def _next_item(self) -> Item | None:
        with contextlib.suppress(queue.Empty):
            return self._reader.items.get(timeout=POLL_S)
        return None

    def blocks(self, wanted: FeedFormat, first: int = 0) -> Iterator[LiveBlock]:
        timeline = LiveTimeline(wanted.fps, wanted.has_audio, slate_over if self._has_slate else None)
        was_away, item, self._cause = False, None, None
        while not self._stop.is_set() and not isinstance(item, Ended):
            item = self._early.popleft() if self._early else self._next_item()
            self._take(item, timeline, wanted)
            if timeline.is_away != was_away:
                was_away = timeline.is_away
                if was_away:
                    logger.warning("%s is away (%s); waiting for it", self.name, self._cause or "it sends nothing")
                else:
                    logger.info("%s is back", self.name)
            ready_s = item.ready_s if isinstance(item, Timed) else time.monotonic()
            yield from (replace(block, ready_s=ready_s) for block in timeline.blocks())
        yield from (replace(block, ready_s=time.monotonic()) for block in timeline.blocks(is_ending=True))
        if isinstance(item, Ended) and item.error:
            raise item.error

    def _take(self, item: Item | None, timeline: LiveTimeline, wanted: FeedFormat) -> None:
        now_s = time.monotonic()
        if isinstance(item, Connected):
            self._cause = None
            if item.is_continued:
                timeline.expect_audio(item.has_audio)
            else:
                timeline.restart(now_s, item.has_audio)
            if item.has_audio and not wanted.has_audio:
                logger.warning("the show began without audio, so that of %s is left out", self.name)
        elif isinstance(item, Dropped):
            if self._cause is None and not self._has_slate:
                logger.warning("%s is away (%s); waiting for it", self.name, item.cause)
            self._cause = item.cause
            timeline.restart(now_s, has_audio=False)
        elif isinstance(item, Timed) and isinstance(item.content, Frame):
            timeline.add_frame(item.time_s, item.content, item.arrived_s, now_s)
        elif isinstance(item, Timed) and not isinstance(item.content, Frame):
            timeline.add_audio(item.time_s, item.content, now_s)
        if timeline.is_away or (not self._early and self._reader.items.empty()):
            timeline.fill(now_s)

    def close(self) -> None:
        self._reader.close()


def _frame_rate(times_s: list[float], connected: Connected) -> Fraction:
    """A few frames cannot tell 30 from 29.97, so the stated rate holds unless they plainly have another."""
    display_s, nominal = np.sort(times_s), connected.nominal_fps
    steps_s = np.diff(display_s)
    if not steps_s.any() or abs(float(np.median(steps_s) * nominal) - 1) < NOMINAL_SLACK:
        return nominal.limit_denominator(1001)
    return even_out(display_s, connected.time_base, nominal)[1] or true_rate(display_s, connected.time_base, nominal)


class FileFeed:
    """A file, at its own pace."""

    may_gain_audio = False

    def __init__(self, path: Path, options: ReadOptions, stop: threading.Event, loop: bool) -> None:
        self.name = path.name
        info = probe(path, audio=options.audio)
        kept = options.picture_format or info.picture_format
        self._info = replace(info, picture_format=replace(info.picture_format, size=kept.size, matrix=kept.matrix))
        self._stop = stop
        self._loop = loop

    def open(self) -> FeedFormat:
        warn_left_out(self._info)
        return FeedFormat(self._info.picture_format, self._info.fps, self._info.audio_index is not None)

    def blocks(self, wanted: FeedFormat, first: int = 0) -> Iterator[LiveBlock]:
        """A show that goes on after `first` frames does so from that place in the file."""
        info = replace(self._info, fps=wanted.fps)
        started_s, count, first = time.monotonic(), 0, first % info.frames
        while True:
            for block in FileSource(info).blocks(1, first):
                due_s = started_s + float(count / wanted.fps)
                if self._stop.wait(max(0, due_s - time.monotonic())):
                    return
                yield LiveBlock(count, block.frames, block.samples if wanted.has_audio else None, due_s, ready_s=due_s)
                count += 1
            if not self._loop:
                return
            first = 0

    def close(self) -> None:
        pass
