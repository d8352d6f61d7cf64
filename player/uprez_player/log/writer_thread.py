"""The thread that hashes and caches what was played and writes the log, so that a slow disk holds up nothing."""

import hashlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from uprez_content.upscale.models import AnyModel
from uprez_player.log import segment_cache
from uprez_player.log.file import LogWriter, Record
from uprez_player.log.records import ModelRecord, SegmentRecord

PRUNE_EVERY_BYTES = segment_cache.LIMIT_BYTES // 8


class LogWriterThread:
    """Records are written in the order in which they are given."""

    def __init__(self, path: Path) -> None:
        self.error: Exception | None = None
        self._writer = LogWriter(path)
        self._thread = ThreadPoolExecutor(1, "log")
        self._kept_bytes = 0

    def _submit(self, task: Callable[[], None]) -> None:
        def run() -> None:
            try:
                task()
            except Exception as error:
                self.error = self.error or error

        self._thread.submit(run)

    def write(self, record: Record) -> None:
        self._submit(lambda: self._writer.write(record))

    def write_segment(self, record: SegmentRecord, data: bytes, lead: Sequence[bytes]) -> None:
        """The record gets the hashes of the segment and of those that it was decoded with."""

        def keep() -> None:
            *record.lead_sha256, record.sha256 = map(self._keep, (*lead, data))

        self._submit(keep)
        self.write(record)

    def write_model(self, record: ModelRecord, model: AnyModel) -> None:
        self._submit(lambda: segment_cache.keep_model(model))
        self.write(record)

    def _keep(self, data: bytes) -> str:
        sha256 = hashlib.sha256(data).hexdigest()
        segment_cache.keep(sha256, data)
        self._kept_bytes += len(data)
        if self._kept_bytes > PRUNE_EVERY_BYTES:  # a live stream may never end
            self._kept_bytes = 0
            segment_cache.prune()
        return sha256

    def close(self) -> None:
        self._submit(segment_cache.prune)
        self._thread.shutdown()
