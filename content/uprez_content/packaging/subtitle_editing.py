"""Change the subtitles of a title that is published, without encoding it again."""

import contextlib
import io
import logging
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from urllib.parse import unquote

import av
import m3u8

from uprez_content.library.draft import Draft, draft
from uprez_content.library.folders import link_or_copy
from uprez_content.library.library import Library
from uprez_content.library.sources import Source
from uprez_content.library.titles import Title
from uprez_content.media.audio.file import probe_audio
from uprez_content.media.probe import VideoInfo
from uprez_content.packaging.subtitles import FOLDER, menu_names, name_of, with_captions, write_renditions
from uprez_content.subtitles.cue import SubtitleTrack
from uprez_content.subtitles.transcription import primary
from uprez_content.subtitles.webvtt import parse_segment
from uprez_content.system.errors import InputError
from uprez_content.system.progress import Progress
from uprez_content.title.inventory import FILE_LIST_NAME, own_files, playlist_uris
from uprez_content.title.manifest import MASTER_NAME, REORDER_FRAMES, Manifest
from uprez_content.title.playlists import (
    AUTOMATIC_CHARACTERISTIC,
    GROUP_ID,
    MEDIA_PLAYLIST_NAME,
    SDH_CHARACTERISTICS,
)
from uprez_content.title.writer import TitleWriter

SUBTITLE_TAG = "#EXT-X-MEDIA:TYPE=SUBTITLES,"

Tracks = list[SubtitleTrack]

logger = logging.getLogger(__name__)


def finished_title(library: Library, name: str) -> tuple[Title, Manifest]:
    library.named(name)
    title = library.find(library.spelled(name))
    if title is None:
        raise InputError(f"{name} is a collection, and subtitles belong to one title")
    if title.is_damaged or title.manifest is None or not (title.folder / MASTER_NAME).is_file():
        raise InputError(f"{name} is damaged, or has no ladder that uprez wrote")
    return title, title.manifest


def tracks_of(title: Title) -> Tracks:
    """Each has its rendition's name as its `title`."""
    master = m3u8.loads((title.folder / MASTER_NAME).read_text("utf-8-sig"))
    return [
        SubtitleTrack(
            tuple(cue for path in _files(title.folder / media.uri) for cue in parse_segment(path.read_bytes()).cues),
            media.language,
            media.name,
            media.default == "YES",
            media.forced == "YES",
            SDH_CHARACTERISTICS in (media.characteristics or ""),
            AUTOMATIC_CHARACTERISTIC in (media.characteristics or ""),
        )
        for media in master.media
        if media.type == "SUBTITLES"
    ]


def _gives_way(old: SubtitleTrack, new: SubtitleTrack) -> bool:
    if old.is_automatic:
        return not new.forced and primary(old.language or "") == primary(new.language or "")
    return name_of(old) == name_of(new)


def with_track(tracks: Sequence[SubtitleTrack], new: SubtitleTrack) -> Tracks:
    """It takes the place of the track that has its name, and of the automatic captions in its language."""
    kept = (old for old in tracks if not _gives_way(old, new))
    return [*(replace(old, default=old.default and not new.default) for old in kept), new]


def with_earlier_captions(tracks: Sequence[SubtitleTrack], earlier: Sequence[SubtitleTrack]) -> Tracks:
    """Automatic captions stay until a track in their language takes their place."""
    automatic = (old for old in earlier if old.is_automatic)
    return [*tracks, *(old for old in automatic if not any(_gives_way(old, new) for new in tracks))]


def tracks_for_new_encode(title: Title | None, source: Source, tracks: Tracks) -> Tracks:
    """Where `title` was made from the same video, its automatic captions stay. Other tracks that go get a warning."""
    if not (title and not title.is_damaged and title.record.source and title.record.source.is_same_video(source)):
        return tracks
    try:
        earlier = tracks_of(title)
    except (OSError, ValueError, InputError):  # encoding again is how such a title is mended
        return tracks
    kept = with_earlier_captions(tracks, earlier)
    names = menu_names(kept)
    for old in earlier:
        if not old.is_automatic and old.title not in names:
            logger.warning(
                "the subtitles %r of %s are left out, since no file of this run has them", old.title, title.name
            )
    return kept


def edit_subtitles(
    library: Library, name: str, change: Callable[[Title, Tracks], Tracks], source: Source | None = None
) -> Tracks:
    """`source` renews the title's record."""
    with draft(library, finished_title(library, name)[0].name, source) as new:
        title = finished_title(library, name)[0]
        tracks = change(title, earlier := tracks_of(title))
        if tracks != earlier or source:
            publish_with_tracks(new, tracks)
        return tracks


def publish_with_tracks(new: Draft, tracks: Sequence[SubtitleTrack]) -> None:
    """The title is published anew in one step, with links to the files that stay."""
    title, manifest = finished_title(new.library, new.name)
    new.source = new.source or title.record.source
    new.is_private = title.private
    with new.publishing(force=True) as partial:
        for path in own_files(title.folder):
            inner = path.relative_to(title.folder)
            if path.is_file() and inner.parts[0] not in (FOLDER, FILE_LIST_NAME):
                (partial / inner).parent.mkdir(parents=True, exist_ok=True)
                link_or_copy(path, partial / inner)
        writer = TitleWriter(partial, (manifest.width, manifest.height), Fraction(manifest.fps))
        renditions = write_renditions(writer, tracks, manifest.duration_s, _first_frame_s(title, manifest))
        master = (partial / MASTER_NAME).read_text("utf-8-sig")
        writer.write(MASTER_NAME, with_subtitle_tags(master, [each.media_tag for each in renditions]))


def add_captions(library: Library, name: str, language: str, model: str | Path, progress: Progress) -> Tracks:
    """From the title's own audio, so that its video need not be at hand. They replace earlier automatic ones."""

    def change(title: Title, tracks: Tracks) -> Tracks:
        owners = [track for track in tracks if not track.is_automatic]
        with _audio_of(*finished_title(library, title.name)) as info:
            renewed = with_captions(owners, info, language, model, progress)
        return tracks if renewed == owners else renewed

    return edit_subtitles(library, name, change)


@contextlib.contextmanager
def _audio_of(title: Title, manifest: Manifest) -> Iterator[VideoInfo]:
    """The best rendition, or else the highest rung, as one file whose times count from the title's first frame."""
    if not manifest.has_audio:
        raise InputError(f"{title.name} has no audio to write captions from")
    _, best = max((each.average_bps, each.name) for each in manifest.audio or manifest.rungs)
    with tempfile.TemporaryDirectory(prefix="uprez-") as folder:
        path = Path(folder, title.folder.name)
        with path.open("wb") as joined:
            for part in _files(title.folder / best / MEDIA_PLAYLIST_NAME):
                joined.write(part.read_bytes())
        yield replace(probe_audio(path), start_s=_first_frame_s(title, manifest))


def _files(playlist: Path) -> list[Path]:
    return [playlist.parent / unquote(uri) for uri in dict.fromkeys(playlist_uris(playlist.read_bytes()))]


def _first_frame_s(title: Title, manifest: Manifest) -> float:
    """As the segments have it, since releases and shows begin their clocks differently."""
    if not manifest.rungs:
        return REORDER_FRAMES / manifest.fps
    opening = _files(title.folder / manifest.rungs[0].name / MEDIA_PLAYLIST_NAME)[:2]
    try:
        with av.open(io.BytesIO(b"".join(path.read_bytes() for path in opening)), "r") as video:
            first = next(video.demux(video.streams.video[0]))
            return float((first.pts or 0) * first.time_base)
    except (av.FFmpegError, IndexError) as error:
        raise InputError(f"the first segment of {title.name} is damaged") from error


def with_subtitle_tags(master: str, tags: Sequence[str]) -> str:
    """A master playlist with these subtitle renditions in the place of its own."""
    group = f',SUBTITLES="{GROUP_ID}"' if tags else ""
    lines = [
        re.sub(r',SUBTITLES="[^"]*"', "", line) + group if line.startswith("#EXT-X-STREAM-INF:") else line
        for line in master.splitlines()
        if not line.startswith(SUBTITLE_TAG)
    ]
    return "\n".join([*lines, *tags, ""])
