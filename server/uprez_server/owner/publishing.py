"""Make files that lie elsewhere a stream of the library, in one step."""

from collections.abc import Iterator
from pathlib import Path

from uprez_content.library.draft import Draft
from uprez_content.library.folders import link_or_copy
from uprez_content.live.retention import shown_files
from uprez_content.title.manifest import POSTER_NAME
from uprez_server.owner.contents import UNNAMED_FILES, Files, content_of


def publish(new: Draft, files: Files) -> None:
    def superseded(old: Path) -> Iterator[Path]:
        """A poster that was put there by hand is kept, unless it is this one."""
        yield from shown_files(old, None)
        for name in (name for name in UNNAMED_FILES if name in files and (old / name).is_file()):
            if name != POSTER_NAME or content_of(old / name) == content_of(files[name]):
                yield old / name

    with new.publishing(True, superseded) as folder:
        for name, file in files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            if isinstance(file, bytes):
                (folder / name).write_bytes(file)
            else:
                link_or_copy(file, folder / name)
