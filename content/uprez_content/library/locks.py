"""The locks that every uprez process heeds. The system releases them however a process ends."""

import contextlib
import hashlib
import logging
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from uprez_content.library.names import look
from uprez_content.system.errors import InputError
from uprez_content.system.partials import locked
from uprez_content.title.manifest import VARIANTS

SHOW_PREFIX, PACKAGING_PREFIX = ".uprez-live-", ".uprez-lock-"
POLL_S = 0.2

logger = logging.getLogger(__name__)


class Locks:
    """One brief lock for changes to the library, and a lasting one for each stream of a title that is being written."""

    def __init__(self, library: Path) -> None:
        self._library = library
        self._thread = threading.local()
        self._own: set[Path] = set()

    @property
    def is_held(self) -> bool:
        return getattr(self._thread, "is_held", False)

    @contextlib.contextmanager
    def library(self) -> Iterator[None]:
        if self.is_held:
            yield
            return
        with locked(self._library, wait=True):
            self._thread.is_held = True
            try:
                yield
            finally:
                self._thread.is_held = False

    @contextlib.contextmanager
    def title(self, name: str, variant: str, is_show: bool) -> Iterator[None]:
        """Packaging waits for other packaging. A show neither waits nor is waited for."""
        own = self._path(SHOW_PREFIX if is_show else PACKAGING_PREFIX, name, variant)
        with contextlib.ExitStack() as stack:
            is_announced = False
            while True:
                with self.library():
                    if is_show:
                        self._refuse_rivals_of_show(name, variant)
                    else:
                        self.refuse_on_air(name, [variant] if variant else None)
                    if not _is_taken(own):
                        own.mkdir(exist_ok=True)
                        stack.enter_context(locked(own, wait=True))
                        stack.callback(self._release, own)
                        self._own.add(own)
                        break
                if not is_announced:
                    logger.info("waiting for another uprez, which is packaging %s", name)
                is_announced = True
                time.sleep(POLL_S)
            yield

    def refuse_on_air(self, name: str, variants: list[str] | None = None) -> None:
        """A show that is about to begin may still move its own title."""
        if any(
            map(_is_taken, {self._path(SHOW_PREFIX, name, each) for each in variants or ("", *VARIANTS)} - self._own)
        ):
            raise InputError(f"the show {name} is on air; end it first")

    def refuse_busy(self, name: str) -> None:
        self.refuse_on_air(name)
        if any(_is_taken(self._path(PACKAGING_PREFIX, name, each)) for each in ("", *VARIANTS)):
            raise InputError(f"another uprez is packaging {name}; try again when it has finished")

    def _refuse_rivals_of_show(self, name: str, variant: str) -> None:
        if _is_taken(self._path(SHOW_PREFIX, name, variant)):
            raise InputError(f"another uprez is writing the show {name}")
        if any(_is_taken(self._path(PACKAGING_PREFIX, name, each)) for each in ("", variant)):
            raise InputError(f"another uprez is packaging {name}; try again when it has finished")

    def _release(self, lock: Path) -> None:
        self._own.discard(lock)
        with self.library(), contextlib.suppress(OSError):
            lock.rmdir()

    def _path(self, prefix: str, name: str, variant: str) -> Path:
        key = f"{look(name).casefold()}/{variant}".encode(errors="replace")
        return self._library / (prefix + hashlib.sha256(key).hexdigest()[:12])


def _is_taken(path: Path) -> bool:
    with locked(path, wait=False) as lock:
        return lock.is_taken
