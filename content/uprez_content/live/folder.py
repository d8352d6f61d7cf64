"""A show's folder: what an interrupted show has left there, and whether a new one may replace it."""

import contextlib
import errno
import logging
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from uprez_content.library.draft import Draft, OtherFiles, draft
from uprez_content.library.folders import prune
from uprez_content.library.library import Library
from uprez_content.library.records import Record
from uprez_content.library.titles import read_manifest, streams_of
from uprez_content.live.feed import FeedFormat
from uprez_content.live.heartbeat import Heartbeat
from uprez_content.live.journal import Header, Pacing
from uprez_content.live.listing import Listing, numbering_in
from uprez_content.live.recovery import Interrupted, recover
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
    force: bool
    interrupted: Interrupted | None
    may_go_on: bool

    @property
    def recorded_format(self) -> FeedFormat | None:
        """A recording goes on in its own format, whatever the source has now."""
        return self.interrupted.header.source if self.interrupted and self.may_go_on and self.is_recording else None

    def publisher(self, source: FeedFormat, listing: Listing, other_files: OtherFiles = lambda _: ()) -> ShowWriter:
        pacing = Pacing(listing.grid.part_frames, listing.grid.segment_parts, listing.hold_back_s, listing.window_s)
        header = Header(self.options, self.is_recording, source, [rung.name for rung in listing.rungs], pacing)
        going_on = self.interrupted if self.may_go_on else None
        if going_on and _shape(going_on.header) != _shape(header):
            if self.is_recording and not self.force:
                raise InputError(f"{self.path} holds a recording with other rungs; --force replaces it")
            going_on = None
        publisher = ShowWriter(
            self.path,
            header,
            replace(listing, numbering=numbering_in(self.path, is_going_on=going_on is not None)),
            self.heartbeat,
            lambda: self.draft.publishing(True, lambda old: [*shown_files(old, self.interrupted), *other_files(old)]),
            self.draft.library.announce_change,
        )
        if going_on:
            logger.info("going on with the show in %s", self.path)
            publisher.resume(going_on.entries)
        return publisher


def _shape(header: Header) -> object:
    return header.source.picture_format.size, header.source.fps, header.source.has_audio, header.rung_names


def _is_same_command(interrupted: Interrupted, options: str, codecs: Collection[str], is_recording: bool) -> bool:
    old = interrupted.header
    is_same = old.options == options if old.options else interrupted.codecs == set(codecs)
    return is_same and old.is_recording == is_recording


@contextlib.contextmanager
def show_folder(
    library: Path,
    name: str,
    options: str,
    codecs: Collection[str],
    is_recording: bool,
    force: bool,
    private: bool = False,
    variant: str = "",
) -> Iterator[ShowFolder]:
    """A show that was not recorded is replaced without `force`, since it was never meant to last."""
    with draft(Library(library), name, variant=variant, is_show=True) as show:
        path = show.folder
        try:
            live = manifest.live if (manifest := read_manifest(str(path))) else None
            interrupted = recover(path, manifest)
            may_go_on = interrupted is not None and _is_same_command(interrupted, options, codecs, is_recording)
            if interrupted and interrupted.header.is_recording and not (may_go_on or force):
                raise InputError(
                    f"{path} holds an interrupted recording; give its options again to go on, or --force to replace it"
                )
            show.check(force or interrupted is not None or (live is not None and not live.is_recording))
            show.place(private)
            with _announced(show) as heartbeat:
                yield ShowFolder(show, show.folder, heartbeat, options, is_recording, force, interrupted, may_go_on)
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
