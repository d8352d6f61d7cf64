"""Turn what playback did into log records."""

import hashlib
import logging
import threading
import time
from pathlib import Path

from uprez_player import played
from uprez_player.enhance.queue import Batch
from uprez_player.log import Event, Header, Log, LogWriter, ModelRecord, Record, SegmentRecord, Summary
from uprez_player.receive.buffer import Received

logger = logging.getLogger(__name__)


class Ledger:
    def __init__(self, path: Path | None, epoch_s: float) -> None:
        self.log = Log(Header("", False, {}, [], 0))
        self._writer = LogWriter(path) if path else None
        self._epoch_s = epoch_s
        self._lock = threading.RLock()
        self._begun = False
        self._source: Received | None = None
        self._segment: SegmentRecord | None = None

    def _now_s(self) -> float:
        return round(time.monotonic() - self._epoch_s, 3)

    def begin(self, header: Header) -> None:
        """The file is not touched before this, so a stream that does not open costs no earlier log."""
        with self._lock:
            self.log.header, self._begun = header, True
            self._write(header)
            for event in self.log.events:
                self._write(event)

    def _write(self, record: Record) -> None:
        if self._writer and self._begun:
            self._writer.write(record)

    def _add(self, record: Record) -> None:
        with self._lock:
            self.log.add(record)
            self._write(record)

    def event(self, kind: str, message: str) -> None:
        if kind == "warning":
            logger.warning("%s", message)
        self._add(Event(self._now_s(), kind, message))

    def begin_batch(self, batch: Batch, stall_s: float) -> None:
        if batch.source is not self._source or self._segment is None:
            self.end_segment()
            self._source, self._segment = batch.source, self._new_segment(batch)
        self._segment.stall_s = round(self._segment.stall_s + stall_s, 3)
        features, scale, enhanced = batch.cut.features, batch.info.scale, batch.enhanced
        if enhanced is None:
            self._segment.batches.append(features.record(scale))
            return
        self._segment.batches.append(features.record(scale, enhanced.treatment, enhanced.seconds))
        model = enhanced.candidate.model
        if model.name not in self.log.models:
            self._add(ModelRecord(model.name, model.digest, enhanced.candidate.url))
            if self._writer:
                played.keep(model.digest, model.to_bytes())

    def _new_segment(self, batch: Batch) -> SegmentRecord:
        source, (width, height) = batch.source, batch.cut.frames[0].size
        sha256 = hashlib.sha256(source.data).hexdigest()
        if self._writer:
            played.keep(sha256, source.data)
        own_bps = 8 * source.size_bytes / max(source.segment.duration_s, 1e-3)
        return SegmentRecord(
            index=source.index,
            rung=min(width, height),
            width=width,
            height=height,
            bitrate_bps=source.rung.rate_bps if source.rung.rate_bps > 1 else (self._first_rate() or round(own_bps)),
            uri=source.segment.resource.url,
            init_uri=source.segment.init.url if source.segment.init else None,
            sha256=sha256,
            start_s=batch.info.segment_start_s,
            fps=round(batch.info.frames / batch.info.duration_s, 6),
            bytes=source.size_bytes,
            requested_s=round(source.requested_s, 3),
            download_s=round(source.download_s, 4),
            throughput_bps=round(8 * source.size_bytes / max(source.download_s, 1e-6)),
            buffer_s=round(source.buffer_s, 3),
            played_s=self._now_s(),
            wasted_bytes=source.wasted_bytes,
            retries=source.retries,
            first_frame=batch.cut.features.first,
        )

    def _first_rate(self) -> float | None:
        """A lone media playlist states no bitrate; its first segment's then stands for all."""
        return self.log.segments[0].bitrate_bps if self.log.segments else None

    def frame(self, dropped: bool, bypassed: bool) -> None:
        assert self._segment is not None
        number = self._segment.first_frame + self._segment.frames
        self._segment.frames += 1
        if dropped or bypassed:
            (self._segment.dropped if dropped else self._segment.bypassed).append(number)

    def end_segment(self) -> None:
        segment, self._segment = self._segment, None
        if segment and segment.frames:
            self._add(segment)

    def finish(self, total_bytes: int, enhance_s: float, av_offset_ms: float | None) -> Summary:
        self.end_segment()
        summary = self.log.summarise(total_bytes, enhance_s)
        summary.av_offset_ms = av_offset_ms
        self._add(summary)
        if self._writer:
            played.prune()
        return summary
