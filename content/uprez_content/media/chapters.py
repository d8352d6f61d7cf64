"""A file's chapters."""

import logging
from typing import NamedTuple

from uprez_content.media.demux.container import open_input
from uprez_content.media.probe import VideoInfo
from uprez_content.media.pyav import as_fraction, clean_tags

logger = logging.getLogger(__name__)


class Chapter(NamedTuple):
    start_s: float
    end_s: float
    title: str


def read_chapters(info: VideoInfo) -> list[Chapter]:
    """In order, and within the video. One that states no end lasts until the next."""
    with open_input(info.path) as container:
        stated = container.chapters()
    found = []
    for chapter in stated:
        tick_s = float(as_fraction(chapter["time_base"]) or 0)
        start_s, end_s = (info.timeline_s(ticks * tick_s) for ticks in (chapter["start"], chapter["end"]))
        tags = {key.lower(): value for key, value in clean_tags(chapter["metadata"]).items()}
        found.append(Chapter(start_s, end_s, " ".join(tags.get("title", "").split())))
    found.sort(key=lambda chapter: chapter.start_s)
    chapters = []
    for number, (start_s, end_s, title) in enumerate(found, 1):
        if end_s <= start_s:
            end_s = next((each.start_s for each in found[number:] if each.start_s > start_s), info.duration_s)
        start_s, end_s = round(max(0.0, start_s), 3), round(min(end_s, info.duration_s), 3)
        if start_s < end_s:
            chapters.append(Chapter(start_s, end_s, title or f"Chapter {number}"))
    if outside := len(found) - len(chapters):
        logger.warning("%s: left out %d chapters that lie outside it", info.path, outside)
    return chapters
