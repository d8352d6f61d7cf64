"""A title's subtitles, as WebVTT renditions (RFC 8216 §3.5, §4.3.4.1).

Each is one segment: a film's subtitles are smaller than one segment of its video, and §6.2.4 lets a subtitle playlist
on demand have a target duration of its own.
"""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from uprez_content.media.probe import VideoInfo
from uprez_content.media.tracks.language import language_name
from uprez_content.subtitles.captions import caption_tracks
from uprez_content.subtitles.cue import SubtitleTrack, in_order
from uprez_content.subtitles.embedded import embedded_tracks
from uprez_content.subtitles.files import read_subtitles
from uprez_content.subtitles.sidecars import sidecars_of
from uprez_content.subtitles.transcription import transcribe
from uprez_content.subtitles.webvtt import format_webvtt
from uprez_content.system.errors import InputError
from uprez_content.system.progress import Progress
from uprez_content.title.playlists import Rendition, WrittenSegment, media_playlist
from uprez_content.title.writer import TitleWriter

FOLDER = "subtitles"
MAX_NAME_CHARACTERS = 80

logger = logging.getLogger(__name__)


def gather_tracks(
    info: VideoInfo, files: Sequence[Path] = (), encoding: str | None = None, sidecars: bool = False
) -> list[SubtitleTrack]:
    """The video's own text tracks, then those of the files; or with `sidecars` and no files, those beside it."""
    tracks = [read_subtitles(Path(path), encoding, info.path.stem) for path in files]
    for path in sidecars_of(info.path) if sidecars else ():
        if not files:
            try:
                tracks.append(read_subtitles(path, encoding, info.path.stem))
            except (InputError, OSError) as error:
                logger.warning("left out the subtitles beside the video: %s", error)
        elif not any(path.samefile(given) for given in files):
            logger.warning("%s is left out, since --subtitles does not name it", path)
    return [*embedded_tracks(info), *caption_tracks(info), *tracks]


def with_captions(
    tracks: Sequence[SubtitleTrack], info: VideoInfo, language: str, model: str | Path, progress: Progress
) -> list[SubtitleTrack]:
    """Automatic captions come last, and only in a language for which the owner has given none."""
    covered = [track.language for track in tracks if track.language and not track.forced]
    if (captions := transcribe(info, language, model, progress, covered)) is None:
        return list(tracks)
    return [*tracks, replace(captions, cues=tuple(cue for cue in captions.cues if cue.start_s < info.duration_s))]


def write_renditions(
    title: TitleWriter, tracks: Sequence[SubtitleTrack], duration_s: float, first_frame_s: float
) -> list[Rendition]:
    """`first_frame_s` is the timestamp that the first frame has in the title's segments."""
    renditions: list[Rendition] = []
    for number, (track, name) in enumerate(zip(tracks, menu_names(tracks), strict=True)):
        cues = in_order(
            replace(cue, start_s=max(0.0, cue.start_s), end_s=min(duration_s, cue.end_s)) for cue in track.cues
        )
        if outside := len(track.cues) - len(cues):
            logger.warning("the subtitles %r: left out %d cues that lie outside the video", name, outside)
        file = title.attach(f"{FOLDER}/{number:05d}", ".vtt", format_webvtt(cues, first_frame_s).encode())
        segment = WrittenSegment(file.uri.removeprefix(f"{FOLDER}/"), duration_s)
        uri = f"{FOLDER}/{number}.m3u8"
        title.write(uri, media_playlist([segment], math.ceil(duration_s)))
        default = track.default and not any(each.default for each in renditions)  # §4.3.4.1.1: at most one
        renditions.append(Rendition(name, track.language, default, track.forced, uri, track.is_sdh, track.is_automatic))
    return renditions


def name_of(track: SubtitleTrack) -> str:
    """§4.2: a quoted string can hold neither a double quote nor a line break."""
    title = "".join(c if c.isprintable() else " " for c in (track.title or "").replace('"', "'"))
    title = re.sub(" +", " ", title).strip()[:MAX_NAME_CHARACTERS]
    language = language_name(track.language) if track.language else ""
    if not language or language.lower() in title.lower():
        return title or "Subtitles"
    detail = title or (
        "automatic" if track.is_automatic else "forced" if track.forced else "SDH" if track.is_sdh else ""
    )
    return f"{language} ({detail})" if detail else language


def menu_names(tracks: Sequence[SubtitleTrack]) -> list[str]:
    """A name that is taken gets a number."""
    names: list[str] = []
    for name in map(name_of, tracks):
        candidates = (name, *(f"{name} {count}" for count in range(2, len(names) + 2)))
        names.append(next(candidate for candidate in candidates if candidate not in names))
    return names
