"""Titles, dates, languages, dispositions and chapters."""

import io
import logging
import re
from fractions import Fraction

import av
from av.container import InputContainer, OutputContainer
from av.stream import Stream

from uprez_content.enhance.excerpt import Excerpt
from uprez_content.media.pyav import clean_tags

# These describe the source's own bytes, and would be false of the output's.
_STALE = re.compile(
    r"encoder|major_brand|minor_version|compatible_brands|vendor_id|handler_name|variant_bitrate|rotate|alpha_mode"
    r"|(bps|duration|number_of_\w+|_statistics_\w+)(-\w+)?",
    re.IGNORECASE,
)

logger = logging.getLogger(__name__)


def carry_file_tags(excerpt: Excerpt, source: InputContainer, container: OutputContainer) -> None:
    container.metadata.update(_lasting(source.metadata, excerpt))
    chapters = []
    for chapter in source.chapters():
        edges = (float(ticks * (chapter["time_base"] or 0)) for ticks in (chapter["start"], chapter["end"]))
        if span := excerpt.clip(*map(excerpt.info.timeline_s, edges)):
            start, end = (round(1000 * time_s) for time_s in span)
            chapter["metadata"] = clean_tags(chapter["metadata"])
            chapters.append(chapter | {"start": start, "end": max(start, end), "time_base": Fraction(1, 1000)})
    container.set_chapters(chapters)


def carry_track_tags(excerpt: Excerpt, stream: Stream, copy: Stream) -> None:
    tags = _lasting(stream.metadata, excerpt)
    if title := tags.pop("name", None) or tags.get("title"):  # FFmpeg reads an MP4 track's title as its name
        tags["title"] = title
        if copy.container.format.name != "matroska":
            tags["handler_name"] = title  # which is what most players show
    if copy.container.format.name == "mov" and tags.get("language", "und") != "und":
        tags["language"] = _quicktime_language(tags["language"])
        if tags["language"] == "und":
            logger.warning("%s: a .mov file cannot name the language %r", excerpt.info.path, stream.language)
    copy.metadata.update(tags)
    copy.disposition = stream.disposition


def _quicktime_language(code: str) -> str:
    """The muxer knows a language by one of its two ISO 639-2 codes, or by neither, and drops any other in silence."""
    from iso639 import Lang, is_language  # its tables are slow to load

    for spelling in filter(None, (Lang(code).pt2b, Lang(code).pt2t) if is_language(code) else ()):
        with av.open(file := io.BytesIO(), "w", "mov") as trial:
            stream = trial.add_stream("rawvideo", 1, width=2, height=2, pix_fmt="rgb24")
            stream.metadata["language"] = spelling
            trial.mux(stream.encode(av.VideoFrame(2, 2, "rgb24")))
        file.seek(0)
        with av.open(file, "r") as written:
            if written.streams[0].language == spelling:
                return spelling
    return "und"


def _lasting(tags: dict[str, str], excerpt: Excerpt) -> dict[str, str]:
    moved = "timecode" if excerpt.start_s else None
    return {key: value for key, value in clean_tags(tags).items() if not _STALE.fullmatch(key) and key.lower() != moved}
