"""Package one video or audio file into a library."""

import logging
from dataclasses import replace
from pathlib import Path

from uprez_content.codecs.families import warn_of_lacking_h264
from uprez_content.encode.ladder import SIDE_RANGE
from uprez_content.encode.source import FileReference
from uprez_content.library.draft import Draft, draft
from uprez_content.library.index import enclosing_library
from uprez_content.library.library import Library
from uprez_content.library.names import look, name_for
from uprez_content.library.sources import Source, unchanged
from uprez_content.library.titles import Title
from uprez_content.media.audio.file import probe_audio
from uprez_content.media.demux.scan import AudioAloneError
from uprez_content.media.probe import VideoInfo
from uprez_content.media.tracks.dropped import warn_left_out
from uprez_content.media.video.deinterlacing import warn_of_no_fields
from uprez_content.packaging.audio_title import encoded_audio_title
from uprez_content.packaging.loudness import warn_of_silence
from uprez_content.packaging.pipeline import checked_video, encoded_title
from uprez_content.packaging.settings import QUICK_SIDE
from uprez_content.packaging.settings import PackageSettings as PackageSettings
from uprez_content.packaging.subtitle_editing import (
    Tracks,
    add_captions,
    edit_subtitles,
    tracks_for_new_encode,
    with_earlier_captions,
)
from uprez_content.packaging.subtitles import gather_tracks, with_captions
from uprez_content.subtitles.sidecars import DESCRIPTION_SUFFIXES, SUBTITLE_SUFFIXES, sidecars_of
from uprez_content.subtitles.transcription import require_whisper
from uprez_content.system.errors import naming_full_disk, require_extra
from uprez_content.system.progress import Progress, silent
from uprez_content.system.validation import as_path
from uprez_content.system.workers import Workers

logger = logging.getLogger(__name__)


def package(
    video: Path,
    library: Path,
    name: str | None = None,
    settings: PackageSettings | None = None,
    progress: Progress = silent,
    *,
    jobs: int = 1,
    cluster: str | None = None,
    collection: str = "",
) -> Path:
    """Write the title `library/collection/name`, by default named after the file, and return its folder."""
    settings, workers = settings or PackageSettings(), Workers(jobs, cluster)
    video = as_path("video", video)
    owner, name = destination(video, library, name, settings, collection)
    if title := to_be_captioned(video, owner, name, settings):
        caption_title(owner, title, settings, progress)
        return owner.folder(name)
    return package_as(video, owner, name, settings, workers, progress)


def package_as(
    video: Path,
    library: Library,
    name: str,
    settings: PackageSettings,
    workers: Workers,
    progress: Progress,
    title_name: str = "",
) -> Path:
    """`title_name` is for the source's record, in a folder run."""
    with unchanged(video) as check_unchanged:
        info = prepare(video, library, name, settings)
        source = _source_of(video, settings, title_name)
        if not settings.is_quick:  # or else the ladder will
            warn_left_out(info, keeps_subtitles=True, keeps_captions=True)
            warn_of_silence(info)
        if info.has_video and settings.is_quick:
            settings = replace(settings, ladder=[max(SIDE_RANGE[0], min(QUICK_SIDE, *info.picture_format.size))])
        elif info.has_video:
            warn_of_no_fields(info, settings.deinterlace)
            warn_of_lacking_h264(settings.families)
        subtitles = gather_tracks(info, settings.subtitles, settings.subtitle_encoding, settings.sidecars)
        reference = FileReference(info.path.absolute(), source.sha256, info.fps, info.picture_format.fields)
        with draft(library, name, source) as new:
            new.check(settings.force)
            new.place(settings.private)
            if settings.captions:
                subtitles = with_captions(subtitles, info, settings.captions, settings.captions_model, progress)
            subtitles = tracks_for_new_encode(library.find(name), source, subtitles)
            encoded = (
                encoded_title(info, reference, subtitles, settings, workers, new.folder, progress)
                if info.has_video
                else encoded_audio_title(info, reference, subtitles, settings, new.folder, progress)
            )
            with naming_full_disk(new.folder), encoded as write, new.publishing(settings.force) as partial:
                write(partial)
                check_unchanged(source)
            return new.folder


def _source_of(video: Path, settings: PackageSettings, title_name: str) -> Source:
    sidecars = sidecars_of(video, (*SUBTITLE_SUFFIXES, *DESCRIPTION_SUFFIXES)) if settings.sidecars else []
    return replace(Source.of(video, sidecars, title_name).with_hash(), is_quick=settings.is_quick)


def to_be_captioned(video: Path, library: Library, name: str, settings: PackageSettings) -> Title | None:
    """The title that was made from this video already, if captions are asked for and no new encode is."""
    title = library.find(name) if settings.captions and not (settings.force or settings.subtitles) else None
    own = title.record.source if title and not title.is_damaged and video.is_file() else None
    return title if own and not own.is_quick and own.is_same_video(Source.of(video).with_hash()) else None


def caption_title(library: Library, title: Title, settings: PackageSettings, progress: Progress) -> None:
    assert settings.captions
    logger.info("%s is packaged already, so it only gets captions; --force encodes it again", title.name)
    if settings.private:
        library.hide(title)
    add_captions(library, title.name, settings.captions, settings.captions_model, progress)


def renew_subtitles(video: Path, library: Library, name: str, settings: PackageSettings, title_name: str) -> None:
    """For a video that is as it was, but whose subtitle files have changed. Automatic captions stay until corrected."""

    def change(_: Title, earlier: Tracks) -> Tracks:
        own = gather_tracks(_probed(video, settings), (), settings.subtitle_encoding, settings.sidecars)
        return with_earlier_captions(own, earlier)

    edit_subtitles(library, name, change, _source_of(video, settings, title_name))


def destination(
    video: Path, library: Path, name: str | None, settings: PackageSettings, collection: str = ""
) -> tuple[Library, str]:
    """With `force` and no name, that is the title in a collection that was made from this file, if there is one."""
    root, inner = enclosing_library(as_path("library", library))
    owner = Library(root)
    wanted = owner.spelled("/".join([*filter(None, (inner, collection)), name_for(video, name)]))
    if settings.force and name is None and "/" not in wanted and video.is_file() and not owner.find(wanted):
        source = Source.of(video)
        for title in (*owner.walk("", private=True), *owner.walk("", private=False)):
            own = title.record.source if look(title.name).endswith(f"/{look(wanted)}") else None
            if own and (own.path == source.path or own.is_same_video(source := source.with_hash())):
                logger.info("replacing %s, which was made from %s", title.name, video)
                return owner, title.name
    return owner, wanted


def prepare(video: Path, library: Library, name: str, settings: PackageSettings) -> VideoInfo:
    """The video at the title's frame rate. Raises what can be known before any work."""
    if settings.tune_s:
        require_extra("torch", "train", "tuning")
    if settings.captions:
        require_whisper()
    info = _probed(video, settings)
    Draft(library, name).check(settings.force)
    return info


def _probed(video: Path, settings: PackageSettings) -> VideoInfo:
    try:
        return checked_video(video, settings)
    except AudioAloneError:
        return probe_audio(video, settings.audio)
