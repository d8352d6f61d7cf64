"""Keep a show's status file true, from a thread of its own, since the show's own may wait on a source for ever."""

import contextlib
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path

from uprez_content.title.show_status import STATUS_NAME, ShowStatus, UplinkStatus

RENEW_S, LIFETIME_S = 2.0, 10.0
WRITING_NAME = ".writing-status"


class Heartbeat:
    def __init__(self, folder: Path, stream_id: str) -> None:
        """The show is waiting from now on."""
        self.state = "waiting"
        self.stream_id = stream_id
        self._uplink: UplinkStatus | None = None
        self._folder = folder
        self._lock = threading.RLock()
        self._closed = threading.Event()
        self._write()
        threading.Thread(target=self._renew, name="heartbeat", daemon=True).start()

    def set(self, state: str, stream_id: str | None = None) -> None:
        with self._lock:
            self.state, self.stream_id = state, stream_id or self.stream_id
            self._write()

    def set_uplink(self, uplink: UplinkStatus) -> None:
        with self._lock:
            if uplink != self._uplink:
                self._uplink = uplink
                self._write()

    @contextlib.contextmanager
    def moving(self, new_folder: AbstractContextManager[Path]) -> Iterator[Path]:
        """What is set meanwhile goes into the new folder, and counts only if that takes the place of the old."""
        with self._lock:
            before = self.state, self.stream_id
            home = self._folder
            try:
                with new_folder as self._folder:
                    yield self._folder
            except BaseException:
                self.state, self.stream_id = before
                raise
            finally:
                self._folder = home

    def close(self, state: str | None) -> None:
        """With the last word, or None to take the file away. If that fails, the file runs out by itself."""
        with self._lock, contextlib.suppress(OSError):
            if self._closed.is_set():
                return
            self._closed.set()
            if state:
                self.set(state)
            else:
                (self._folder / STATUS_NAME).unlink()

    def _renew(self) -> None:
        while not self._closed.wait(RENEW_S):
            with self._lock, contextlib.suppress(OSError):  # the show's own writes report a full disk
                if not self._closed.is_set():
                    self._write()

    def _write(self) -> None:
        expires_s = None if self._closed.is_set() else round(time.time() + LIFETIME_S, 1)
        writing = self._folder / WRITING_NAME
        try:
            writing.write_bytes(ShowStatus(self.state, self.stream_id, expires_s, self._uplink).to_bytes())
            writing.replace(self._folder / STATUS_NAME)
        finally:
            writing.unlink(missing_ok=True)
