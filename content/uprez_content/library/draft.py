"""A title that is being written: where it belongs, and putting it there in one step."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from uprez_content.library.folders import carry_over, check_replaceable, prune
from uprez_content.library.library import Library
from uprez_content.library.names import PRIVATE_FOLDER, name_for
from uprez_content.library.records import OLD_RECORD_NAME, RECORD_NAME, Record, private_folder
from uprez_content.library.sources import Source, unchanged
from uprez_content.library.titles import read_manifest
from uprez_content.system.atomic import put_in_place, sync_folder
from uprez_content.system.partials import partial_folder, sweep_abandoned
from uprez_content.title.inventory import own_files, write_file_list
from uprez_content.title.manifest import Manifest

logger = logging.getLogger(__name__)

OtherFiles = Callable[[Path], Iterable[Path]]
"""From a stream's folder, the files that its own records name besides its manifest and playlists."""


@dataclass
class Draft:
    library: Library
    name: str
    variant: str = ""
    source: Source | None = None
    is_show: bool = False
    is_private: bool = False
    is_vouched: bool = False
    """Its owner has made it public elsewhere, so a mere likeness to a private title does not hide it."""

    @property
    def folder(self) -> Path:
        """Where it lies, or would lie if it were published now."""
        return self.library.folder(self.name, self.is_private) / self.variant

    def check(self, force: bool) -> None:
        self.library.check_place(self.name)
        if self.variant:
            check_replaceable(self.folder.parent, force=True)
        check_replaceable(self.folder, force)

    def place(self, private: bool = False, manifest: Manifest | None = None) -> None:
        """Settles its privacy. A public title that is to be private is hidden now, before any long work."""
        with contextlib.ExitStack() as after, self.library.locks.library():
            old = self.library.find(self.name)
            if not (private or self.is_private or (old and old.private)):
                reason = self.library.reason_to_hide(self.name, self.source, manifest, self.is_vouched)
                if private := bool(reason):
                    logger.warning("%s is private, since %s; `uprez share --public` changes that", self.name, reason)
            elif old and old.private and not (private or self.variant or manifest):
                logger.info("%s is private, and stays so; `uprez share --public` changes that", self.name)
            self.is_private = self.is_private or private
            if old and private:
                self.library.hide(old)
                after.callback(self.library.announce_change)
            if self.is_private:
                private_folder(self.library.root)

    @contextlib.contextmanager
    def publishing(self, force: bool, other_files: OtherFiles = lambda _: ()) -> Iterator[Path]:
        """Yields a folder to fill, which then replaces the stream. Files that the old one does not name are kept."""
        self.check(force)
        with partial_folder(self._staging_folder()) as partial:
            yield partial
            if not self.is_show:
                write_file_list(partial)
            sync_folder(partial)  # now, so that the lock is brief
            with self.library.changing():
                if not self.is_show:  # which goes on writing where it began
                    self.place(manifest=read_manifest(str(partial)))
                self.check(force)
                self._commit(partial, other_files)

    def _staging_folder(self) -> Path:
        """On the title's own disk, and if possible in no folder that another command may move."""
        near = next(each for each in self.folder.resolve().parents if each.is_dir())
        root = self.library.root
        if not near.is_relative_to(root.resolve()) or near.stat().st_dev != root.stat().st_dev:
            return near
        return private_folder(root) if self.folder.is_relative_to(root / PRIVATE_FOLDER) else root

    def _commit(self, partial: Path, other_files: OtherFiles) -> None:
        if old := self.library.find(self.name):
            self.library.set_apart(old)
        folder = self.folder
        record = Record.read(old.path) if old else Record()
        if not self.variant and (record := record.with_source(self.source)) != Record():
            record.write(partial)
        renamed = []
        if folder.exists():
            sweep_abandoned(folder)
            dropped = {*own_files(folder), *other_files(folder), folder / RECORD_NAME, folder / OLD_RECORD_NAME}
            renamed = carry_over(folder, partial, dropped)
            sync_folder(partial, files=False)
        put_in_place(partial, folder)
        if self.variant and self.source and not old:
            Record(earlier=(self.source,)).write(folder.parent)
        for before, after in renamed:
            logger.warning(
                "%s is not the old title's, and the new one needs its name, so it is kept as %s", before, after
            )


@contextlib.contextmanager
def draft(
    library: Library, name: str, source: Source | None = None, *, variant: str = "", is_show: bool = False
) -> Iterator[Draft]:
    """Holds the title's lock, so that no other command writes, renames or removes it meanwhile."""
    name = library.spelled(name)
    library.check_place(name)
    library.root.mkdir(parents=True, exist_ok=True)
    with library.locks.title(name, variant, is_show):
        yield Draft(library, name, variant, source, is_show)
        with library.locks.library():  # the title may have become private, and left its collection's folder empty
            prune((library.root / name).parent, library.root)


@contextlib.contextmanager
def new_variant(
    library: Path, video: Path, name: str | None, variant: str, force: bool, other_files: OtherFiles = lambda _: ()
) -> Iterator[Path]:
    """Yields a folder to fill, for one variant of a title that need not have a ladder."""
    with unchanged(video) as check_unchanged:
        source = Source.of(video).with_hash()
        with draft(Library(library), name_for(video, name), source, variant=variant) as new:
            new.check(force)
            new.place()
            with new.publishing(force, other_files) as partial:
                yield partial
                check_unchanged(source)


def title_folder(library: Path, name: str | None, video: Path = Path()) -> Path:
    """Where the title with that name, or else the video's, is or would be."""
    return (owner := Library(library)).folder(owner.spelled(name_for(video, name)))
