"""Carry a title's subtitles over to a new encoding of its video."""

from uprez_content.packaging.subtitle_editing import SUBTITLE_TAG, with_subtitle_tags
from uprez_content.packaging.subtitles import FOLDER
from uprez_content.title.manifest import MASTER_NAME
from uprez_server.owner.contents import Files, named_files, text_of


def _master(files: Files) -> str:
    return text_of(MASTER_NAME, files[MASTER_NAME]).decode()


def subtitle_tags(files: Files) -> list[str]:
    return [line for line in _master(files).split("\n") if line.startswith(SUBTITLE_TAG)]


def with_subtitles_of(files: Files, old: Files) -> Files:
    """For a new encoding of the same video, which has no subtitles that the old one lacks."""
    carried = {name: file for name, file in old.items() if name.startswith(f"{FOLDER}/")}
    if not carried:
        return files
    master = with_subtitle_tags(_master(files), subtitle_tags(old))
    return named_files({**files, **carried, MASTER_NAME: master.encode()})
