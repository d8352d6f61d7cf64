"""A show's loop: each frame goes to every rung, and each part is published when all rungs have it."""

import logging
import time
from collections import deque
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from uprez_content.encode.ladder import RatePlan
from uprez_content.live.encoder import LiveRung
from uprez_content.live.feed import FeedFormat
from uprez_content.live.governor import Governor, levels_for
from uprez_content.live.hinting import SAMPLE_FRAME, Coded, LiveMeter
from uprez_content.live.lesson import held_blocks
from uprez_content.live.settings import LATENCIES, Grid, LiveSettings
from uprez_content.live.timeline import LiveBlock
from uprez_content.live.writer import ShowWriter
from uprez_content.media.audio.samples import SAMPLE_RATE, silence
from uprez_content.media.frame import Frame
from uprez_content.system.cores import usable_cores
from uprez_content.system.progress import Progress
from uprez_content.title.writer import Fragment

POSTER_EVERY = 15

logger = logging.getLogger(__name__)


def wants_poster(segment: int) -> bool:
    """Now and then, and in each of the first few, since a show often opens on black."""
    return segment < 3 or segment % POSTER_EVERY == 0


@dataclass(frozen=True)
class _Slot:
    """A part that has been begun."""

    fallback_rungs: tuple[int, ...]
    date_s: float
    poster: Frame | None


class Broadcast:
    def __init__(
        self,
        plans: Sequence[RatePlan],
        source: FeedFormat,
        grid: Grid,
        settings: LiveSettings,
        writer: ShowWriter,
    ) -> None:
        self._plans = plans
        self._is_lesson = plans[0].content.screen
        self._source = source
        self._grid = grid
        self._settings = settings
        self._writer = writer
        self._levels = levels_for(plans)
        self._governor = Governor(len(self._levels), time.monotonic())
        self._level = 0
        self._rungs: dict[int, LiveRung] = {}
        self._ready: list[deque[Fragment]] = [deque() for _ in plans]
        self._slots: deque[_Slot] = deque()
        self._meter = LiveMeter()
        self._sources: list[Frame] = []
        self._position = writer.frames
        self._in_segment = 0
        self._first_sequence = writer.next_sequence
        self._sequence = writer.next_sequence - 1
        self._wants_poster = False
        self._skipped = 0

    def run(self, blocks: Iterable[LiveBlock], progress: Progress) -> None:
        """If the source fails, the show ends in order. If the disk does, it is left for the same command to go on."""
        if self._is_lesson:
            blocks = held_blocks(blocks, self._plans, self._grid.fps, LATENCIES[self._settings.latency])
        try:
            with ThreadPoolExecutor(min(len(self._plans), usable_cores()), "rung") as self._pool:
                try:
                    for block in blocks:
                        self._take(block)
                        progress("Live, but the source is away" if block.is_away else "Live", 0, 0)
                except OSError:
                    raise
                except Exception:
                    self._finish()
                    raise
                self._finish()
        finally:
            self._meter.close()
            for rung in self._rungs.values():
                rung.close()

    def _take(self, block: LiveBlock) -> None:
        started_s, frame_s = time.monotonic(), float(1 / self._grid.fps)
        if self._governor.should_skip(started_s - block.ready_s):
            self._skipped += 1
            return
        if self._skipped:
            logger.warning("this machine cannot keep up, so %.1f s of the source are left out", self._skipped * frame_s)
            self._skipped = 0
            self._governor.begin_window(started_s)
        if self._in_segment % self._grid.part_frames == 0:
            self._begin_part(block)
        self._encode(block)
        self._writer.set_away(block.is_away)
        self._publish()
        if self._settings.hints and self._level == 0 and not self._is_lesson:
            self._sample(block)
        now_s = time.monotonic()
        if self._level == self._governor.level:
            self._governor.report(frame_s, now_s - started_s, now_s - block.ready_s, now_s)

    def _begin_part(self, block: LiveBlock) -> None:
        poster = None
        if self._level != self._governor.level:
            self._change_level()
        if self._in_segment in (0, self._grid.segment_frames):
            self._begin_segment()
            self._wants_poster |= wants_poster(self._sequence - self._first_sequence)
        if self._wants_poster and not block.is_away:
            poster, self._wants_poster = block.frames[0], False
        date_s = time.time() - (time.monotonic() - block.arrived_s)
        self._slots.append(_Slot(self._levels[self._level].fallback_rungs, date_s, poster))

    def _change_level(self) -> None:
        """It ends the segment early."""
        level, is_lower = self._levels[self._governor.level], self._governor.level > self._level
        if is_lower:
            logger.warning("this machine has fallen behind, so the show takes %s", level.description)
        else:
            logger.info("this machine has time again, so the show goes back to %s", level.description)
        for at in set(self._rungs) - set(level.fallback_rungs):
            self._ready[at] += self._rungs.pop(at).finish()
        self._level, self._in_segment = self._governor.level, 0
        self._governor.begin_window(time.monotonic())

    def _begin_segment(self) -> None:
        level, latency = self._levels[self._level], LATENCIES[self._settings.latency]
        for at in set(level.fallback_rungs) - set(self._rungs):
            self._rungs[at] = LiveRung(self._plans[at], self._source, self._grid, latency, self._position)
        list(self._pool.map(lambda rung: rung.begin_segment(level.is_hurried, level.step), self._rungs.values()))
        self._sequence += 1
        self._in_segment, self._sources = 0, []

    def _encode(self, block: LiveBlock) -> None:
        if self._source.has_audio:  # exactly the frame's share, which a source that loops or skips may be a sample off
            start, end = (round(at * SAMPLE_RATE / self._grid.fps) for at in (self._position, self._position + 1))
            samples, given = silence(end - start), silence(0) if block.samples is None else block.samples
            samples[: len(given)], samples[len(given) :] = given[: end - start], given[-1:] if len(given) else 0
            block = replace(block, samples=samples)
        for at, parts in zip(
            self._rungs, self._pool.map(lambda rung: rung.write(block), self._rungs.values()), strict=True
        ):
            self._ready[at] += parts
        self._position += 1
        self._in_segment += 1

    def _publish(self) -> None:
        while self._slots and all(self._ready[rung] for rung in self._slots[0].fallback_rungs):
            slot = self._slots.popleft()
            parts = {rung: self._ready[rung].popleft() for rung in set(slot.fallback_rungs)}
            self._writer.add(parts, slot.fallback_rungs, slot.date_s, slot.poster)
            if (scores := self._meter.take(self._writer.next_sequence)) is not None:
                self._writer.add_scores(*scores)

    def _sample(self, block: LiveBlock) -> None:
        if abs(self._in_segment - 1 - SAMPLE_FRAME) <= 1 and not block.is_away:
            self._sources.append(block.frames[0])
        rungs = [self._rungs[at] for at in range(len(self._plans))]
        if len(self._sources) == 3 and all(len(rung.packets) > 2 * SAMPLE_FRAME for rung in rungs):
            coded = [Coded(rung.open_decoder(), list(rung.packets)) for rung in rungs]
            self._meter.offer(self._sequence, self._sources, coded)
            self._sources = []

    def _finish(self) -> None:
        for at, rung in self._rungs.items():
            self._ready[at] += rung.finish()
        self._publish()
        if (scores := self._meter.take(self._writer.next_sequence, wait=True)) is not None:
            self._writer.add_scores(*scores)
        self._writer.finish()
