"""A show's folder: what an interrupted show has left there, and whether a new one may replace it."""

import contextlib
import errno
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from uprez_content.library.draft import Draft, OtherFiles, draft
from uprez_content.library.folders import prune
from uprez_content.library.library import Library
from uprez_content.library.records import Record
from uprez_content.library.titles import read_manifest, streams_of
from uprez_content.live.feed import FeedFormat
from uprez_content.live.heartbeat import Heartbeat
from uprez_content.live.journal import Entry, Header, read_journal
from uprez_content.live.listing import Listing
from uprez_content.live.retention import shown_files
from uprez_content.live.writer import ShowWriter
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import MASTER_NAME
from uprez_content.title.show_status import stored_status

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ShowFolder:
    draft: Draft
    path: Path
    heartbeat: Heartbeat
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
            self.heartbeat,
            lambda: self.draft.publishing(True, lambda old: [*shown_files(old), *other_files(old)]),
            self.draft.library.announce_change,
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
def show_folder(
    library: Path, name: str, options: str, is_recording: bool, force: bool, private: bool = False, variant: str = ""
) -> Iterator[ShowFolder]:
    """A show that was not recorded is replaced without `force`, since it was never meant to last."""
    with draft(Library(library), name, variant=variant, is_show=True) as show:
        path = show.folder
        try:
            live = manifest.live if (manifest := read_manifest(str(path))) else None
            journal = read_journal(path) if live and live.state != "ended" else None
            if journal and (journal[0].options, journal[0].is_recording) != (options, is_recording):
                if journal[0].is_recording and not force:
                    raise InputError(
                        f"{path} holds an interrupted recording; give its options again to go on, or --force to "
                        "replace it"
                    )
                journal = None
            show.check(force or journal is not None or (live is not None and not live.is_recording))
            show.place(private)
            with _announced(show) as heartbeat:
                interrupted = journal if journal and journal[1] else None
                yield ShowFolder(show, show.folder, heartbeat, options, is_recording, interrupted)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise InputError(
                f"cannot write to {path}: {error.strerror}. What was published still plays, and the same command "
                "goes on"
            ) from error


@contextlib.contextmanager
def _announced(show: Draft) -> Iterator[Heartbeat]:
    """The show has its page, and can be shared, before any video has come. What is in its folder stays until then."""
    folder, library = show.folder, show.library
    before = stored_status(folder)
    with contextlib.ExitStack() as stack:
        stack.callback(library.announce_change)
        stack.callback(prune, folder, library.root)
        with library.changing():
            folder.mkdir(parents=True, exist_ok=True)
            heartbeat = Heartbeat(folder, before.id if before else "")
            stack.callback(_withdraw, show, heartbeat)
        yield heartbeat


def _withdraw(show: Draft, heartbeat: Heartbeat) -> None:
    """Unless the show has ended in order. One that never began stays if it was shared or described meanwhile."""
    with show.library.locks.library():
        title, manifest = show.library.find(show.name), read_manifest(str(show.folder))
        if manifest and manifest.live:
            heartbeat.close("ended" if manifest.live.state == "ended" else "stopped")
        elif (show.folder / MASTER_NAME).exists():
            heartbeat.close("ended" if heartbeat.stream_id else None)
        else:
            is_awaited = title and title.record != Record() and len(streams_of(title.path)) == 1
            heartbeat.close("waiting" if is_awaited else None)
