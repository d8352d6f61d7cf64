"""Read back the subtitles of a title that uprez wrote."""

import posixpath
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import m3u8

from uprez_content.subtitles.cue import Cue
from uprez_content.subtitles.webvtt import parse_segment
from uprez_content.title.inventory import playlist_uris
from uprez_content.title.manifest import MASTER_NAME


class SubtitleFile(NamedTuple):
    name: str
    language: str
    path: Path


def subtitle_files(locate: Callable[[str], Path]) -> list[SubtitleFile]:
    """`locate` gives the path of a name in the title. Each rendition is one segment."""
    master = locate(MASTER_NAME).read_text("utf-8", "replace")
    return [
        SubtitleFile(media.name or "", media.language or "", locate(posixpath.join(posixpath.dirname(media.uri), uri)))
        for media in (m3u8.loads(master).media if "TYPE=SUBTITLES" in master else ())
        if media.type == "SUBTITLES" and media.uri
        for uri in list(playlist_uris(locate(media.uri).read_bytes()))[:1]
    ]


def read_cues(path: Path) -> tuple[Cue, ...]:
    """Their times count from the title's first frame."""
    return parse_segment(path.read_bytes()).cues
