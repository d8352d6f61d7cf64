"""A show's folder: who may write to it, and what an interrupted show has left there."""

import contextlib
import errno
import hashlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from uprez_content.library.titles import OtherFiles, check_replaceable, new_title
from uprez_content.live.feed import FeedFormat
from uprez_content.live.journal import Entry, Header, read_journal
from uprez_content.live.listing import Listing
from uprez_content.live.retention import shown_files
from uprez_content.live.writer import ShowWriter
from uprez_content.system.errors import InputError
from uprez_content.system.partials import locked
from uprez_content.title.manifest import MANIFEST_NAME, VARIANTS, Live, Manifest

LOCK_PREFIX = ".uprez-live-"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ShowFolder:
    path: Path
    options: str
    is_recording: bool
    interrupted: tuple[Header, list[Entry]] | None

    @property
    def recorded_format(self) -> FeedFormat | None:
        """A recording goes on in its own format, whatever the source has now."""
        return self.interrupted[0].source if self.interrupted and self.is_recording else None

    def publisher(self, source: FeedFormat, listing: Listing, other_files: OtherFiles = lambda _: ()) -> ShowWriter:
        header = Header(self.options, self.is_recording, source, [rung.name for rung in listing.rungs])
        publisher = ShowWriter(
            self.path,
            header,
            listing,
            lambda: new_title(self.path, True, lambda old: [*shown_files(old), *other_files(old)]),
        )
        if self.interrupted:
            old, entries = self.interrupted
            if _shape(old) == _shape(header):
                logger.info("going on with the show in %s", self.path)
                publisher.resume(entries)
            elif self.is_recording:
                raise InputError(f"{self.path} holds a recording with other rungs; --force replaces it")
        return publisher


def _shape(header: Header) -> object:
    return header.source.picture_format.size, header.source.fps, header.source.has_audio, header.rung_names


@contextlib.contextmanager
def show_folder(path: Path, lock_in: Path, options: str, is_recording: bool, force: bool) -> Iterator[ShowFolder]:
    """A show that was not recorded is replaced without `force`, since it was never meant to last."""
    lock = _lock_of(path, lock_in)
    lock.mkdir(parents=True, exist_ok=True)
    with locked(lock, wait=False) as held:
        if held.is_taken:
            raise InputError(f"another uprez is writing the show {path}")
        try:
            live = _live_of(path)
            journal = read_journal(path) if live and live.state != "ended" else None
            if journal and (journal[0].options, journal[0].is_recording) != (options, is_recording):
                if journal[0].is_recording and not force:
                    raise InputError(
                        f"{path} holds an interrupted recording; give its options again to go on, or --force to "
                        "replace it"
                    )
                journal = None
            check_replaceable(path, force or journal is not None or (live is not None and not live.is_recording))
            yield ShowFolder(path, options, is_recording, journal if journal and journal[1] else None)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise InputError(
                f"cannot write to {path}: {error.strerror}. What was published still plays, and the same command "
                "goes on"
            ) from error
        finally:
            with contextlib.suppress(OSError):
                lock.rmdir()


def _live_of(folder: Path) -> Live | None:
    try:
        return Manifest.from_bytes((folder / MANIFEST_NAME).read_bytes()).live
    except (OSError, InputError):
        return None


def _lock_of(path: Path, library: Path) -> Path:
    return library / (LOCK_PREFIX + hashlib.sha256(bytes(path.relative_to(library))).hexdigest()[:12])


def refuse_while_on_air(library: Path, title: Path) -> None:
    """A title cannot move while a show is being written into it."""
    for path in (title, *(title / variant for variant in VARIANTS)):
        with locked(_lock_of(path, library), wait=False) as lock:
            if lock.is_taken:
                raise InputError(f"the show {path} is on; end it first")


def check_show_may_replace(path: Path, force: bool) -> None:
    check_replaceable(path, force or _live_of(path) is not None)
