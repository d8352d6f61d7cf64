"""Turn what playback did into log records."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from uprez_player.decode.queue import Batch, Enhanced
from uprez_player.log.records import Event, Header, ModelRecord, SegmentRecord, Summary, Tally
from uprez_player.log.writer_thread import LogWriterThread
from uprez_player.receive.buffer import Received

SHOWN_EVENTS = ("warning", "skip", "damage")
DIGEST_LETTERS = 8

logger = logging.getLogger(__name__)


class LogCollector:
    """`event` may be called from any thread, and the rest from playback's."""

    def __init__(self, path: Path | None, epoch_s: float, monotonic: Callable[[], float] = time.monotonic) -> None:
        self._tally = Tally()
        self._model_names: dict[tuple[str, str], str] = {}
        """By a model's own name and its digest."""
        self._early: list[Event] | None = []
        """What came before the header, or after the summary."""
        self._first_rate_bps = 0
        self._writer = LogWriterThread(path) if path else None
        self._epoch_s, self._monotonic = epoch_s, monotonic
        self._lock = threading.Lock()
        self._open: tuple[SegmentRecord, Batch] | None = None
        """The segment that is playing, and its latest batch."""

    def _now_s(self) -> float:
        return round(self._monotonic() - self._epoch_s, 3)

    def begin(self, header: Header) -> None:
        """The file is not touched before this, so a stream that does not open costs no earlier log."""
        with self._lock:
            early, self._early = self._early or [], None
            records: list[Header | Event] = [header, *early]
            for record in records:
                if self._writer:
                    self._writer.write(record)

    def event(self, kind: str, message: str) -> None:
        if kind in SHOWN_EVENTS:
            logger.warning("%s", message)
        with self._lock:
            if self._early is not None:
                self._early.append(Event(self._now_s(), kind, message))
            elif self._writer:
                self._writer.write(Event(self._now_s(), kind, message))

    def begin_batch(self, batch: Batch, stall_s: float) -> None:
        if self._writer and self._writer.error:
            raise self._writer.error
        last = self._open[1].source if self._open else None
        if self._open and last and (batch.source is last or batch.source.extends(last)):
            segment = self._open[0]
        else:
            self.end_segment()
            segment = self._new_segment(batch)
        if batch.source is not last:
            _note_download(segment, batch.source)
        self._open, enhanced = (segment, batch), batch.enhanced
        segment.stall_s = round(segment.stall_s + stall_s, 3)
        features = batch.decoded.features
        if enhanced is None:
            segment.batches.append(features.record(batch.info))
        else:
            record = features.record(batch.info, enhanced.treatment, enhanced.seconds, enhanced.strength)
            segment.batches.append(replace(record, treatment=self._logged_name(enhanced)))

    def _logged_name(self, enhanced: Enhanced) -> str:
        """A name stands for one digest. A replaced title's model has its forerunner's name, and so gets a suffix."""
        model = enhanced.model
        if (model.name, model.digest) not in self._model_names:
            taken = model.name in self._model_names.values()
            name = f"{model.name}@{model.digest[:DIGEST_LETTERS]}" if taken else model.name
            self._model_names[model.name, model.digest] = name
            if self._writer:
                self._writer.write_model(ModelRecord(name, model.digest, enhanced.model_url, enhanced.kernel), model)
        return self._model_names[model.name, model.digest]

    def _new_segment(self, batch: Batch) -> SegmentRecord:
        source, (width, height) = batch.source, batch.decoded.frames[0].size if batch.source.rung.has_video else (0, 0)
        # A lone media playlist states no bitrate; its first segment's then stands for all.
        own_bps = round(8 * source.size_bytes / max(source.segment.duration_s, 1e-3))
        self._first_rate_bps = self._first_rate_bps or own_bps
        return SegmentRecord(
            index=source.segment.index,
            rung=min(width, height),
            width=width,
            height=height,
            bitrate_bps=source.rung.rate_bps if source.rung.rate_bps > 1 else self._first_rate_bps,
            uri=source.segment.resource.url,
            init_uri=source.segment.init.url if source.segment.init else None,
            sha256="",  # the writer's thread fills it in
            start_s=batch.info.segment_start_s if batch.show_s is None else batch.show_s,
            fps=round(1 / batch.tick_s, 6),
            bytes=0,
            requested_s=round(source.requested_s, 3),
            download_s=0,
            throughput_bps=0,
            buffer_s=0,
            played_s=self._now_s(),
            first_frame=batch.decoded.features.first,
            first_tick=batch.decoded.features.first_tick + batch.skipped_ticks,
            rung_name=source.rung.name if source.rung.size or not source.rung.has_video else None,
            part=source.segment.part,
            delay_s=_delay_s(batch),
        )

    def frame(self, dropped: bool, bypassed: bool, ticks: int = 1) -> None:
        assert self._open is not None
        segment = self._open[0]
        if dropped or bypassed:
            (segment.dropped if dropped else segment.bypassed).append(segment.first_frame + segment.frames)
        segment.frames += 1
        segment.ticks.append(ticks)

    def end_segment(self) -> None:
        if self._open is None:
            return
        (segment, batch), self._open = self._open, None
        if segment.frames:
            segment.drop_plain_ticks()
            self._tally.add(segment)
            if self._writer:
                self._writer.write_segment(segment, batch.source.data, batch.lead)

    def finish(self, total_bytes: int, enhance_s: float, av_offset_ms: float | None) -> Summary:
        self.end_segment()
        summary = self._tally.summary(total_bytes, enhance_s)
        summary.av_offset_ms = av_offset_ms
        with self._lock:
            self._early = []
        if self._writer:
            self._writer.write(summary)
            self._writer.close()
            if self._writer.error:
                raise self._writer.error
        return summary


def _note_download(segment: SegmentRecord, source: Received) -> None:
    """A segment that plays while it arrives is noted again as it grows."""
    segment.bytes = source.size_bytes
    segment.audio_bytes += sum(piece.size_bytes for piece in source.audio or ())
    segment.download_s = round(source.download_s, 4)
    link_bytes = source.size_bytes + source.shared_bytes
    segment.throughput_bps = round(8 * link_bytes / source.download_s) if source.download_s else 0
    segment.buffer_s = round(source.buffer_s, 3)
    segment.wasted_bytes = source.wasted_bytes
    segment.retries = source.retries


def _delay_s(batch: Batch) -> float | None:
    if not batch.source.is_live or (date_s := batch.source.segment.date_s) is None:
        return None
    return round(time.time() - date_s - (batch.decoded.times_s[0] - batch.info.segment_start_s), 3)
