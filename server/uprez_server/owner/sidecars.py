"""Give a title subtitles without encoding it again."""

import itertools
import re
import tempfile
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from uprez_content.library.titles import Title
from uprez_content.packaging.subtitle_editing import SUBTITLE_TAG, with_subtitle_tags
from uprez_content.packaging.subtitles import FOLDER, write_renditions
from uprez_content.subtitles.files import read_subtitles
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import MASTER_NAME, REORDER_FRAMES
from uprez_content.title.writer import TitleWriter
from uprez_server.owner.contents import Files, files_in, named_files, text_of


def _master(files: Files) -> str:
    return text_of(MASTER_NAME, files[MASTER_NAME]).decode()


def subtitle_tags(files: Files) -> list[str]:
    return [line for line in _master(files).split("\n") if line.startswith(SUBTITLE_TAG)]


def _with_tags(files: Files, tags: list[str]) -> Files:
    return named_files({**files, MASTER_NAME: with_subtitle_tags(_master(files), tags).encode()})


def with_subtitles_of(files: Files, old: Files) -> Files:
    """For a new encoding of the same video, which has no subtitles that the old one lacks."""
    carried = {name: file for name, file in old.items() if name.startswith(f"{FOLDER}/")}
    return _with_tags({**files, **carried}, subtitle_tags(old)) if carried else files


def with_subtitle_file(title: Title, path: Path, video_stem: str) -> Files:
    """The title's files. Subtitles that have the same name in the menu are replaced."""
    if (manifest := title.manifest) is None or title.show:
        raise InputError("Subtitles cannot be added to this title.")
    files, track = files_in(title.folder), read_subtitles(path, video_stem=video_stem)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        writer = TitleWriter(Path(scratch), (manifest.width, manifest.height), Fraction(manifest.fps))
        [added] = write_renditions(writer, [track], manifest.duration_s, REORDER_FRAMES / manifest.fps)
        written = {f"{FOLDER}/{each.name}": each.read_bytes() for each in Path(scratch, FOLDER).iterdir()}
    [own_name] = re.findall(',NAME="[^"]*"', added.media_tag)
    tags = [tag for tag in subtitle_tags(files) if own_name not in tag]
    uri = next(name for number in itertools.count() if (name := f"{FOLDER}/{number}.m3u8") not in files)
    written[uri] = written.pop(added.uri)
    added = replace(added, uri=uri, default=added.default and not any("DEFAULT=YES" in tag for tag in tags))
    return _with_tags({**files, **written}, [*tags, added.media_tag])
