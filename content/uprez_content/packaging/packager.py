"""Package one video into a library."""

import hashlib
from pathlib import Path

from uprez_content.codecs.families import warn_of_lacking_h264
from uprez_content.encode.source import FileReference
from uprez_content.library.privacy import placed_title
from uprez_content.library.titles import check_replaceable, new_title, title_folder
from uprez_content.media.probe import VideoInfo
from uprez_content.media.tracks.dropped import warn_left_out
from uprez_content.packaging.pipeline import checked_video, encoded_title
from uprez_content.packaging.settings import PackageSettings as PackageSettings
from uprez_content.packaging.subtitles import gather_tracks
from uprez_content.system.errors import require_extra
from uprez_content.system.progress import Progress, silent
from uprez_content.system.validation import as_path
from uprez_content.system.workers import Workers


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
    info, folder = prepare(video, library, name, settings, collection)
    warn_left_out(info, keeps_subtitles=True, keeps_captions=True)
    warn_of_lacking_h264(settings.families)
    subtitles = gather_tracks(info, settings.subtitles, settings.subtitle_encoding, settings.sidecars)
    folder = placed_title(Path(library), folder.name, settings.private, collection)
    with info.path.open("rb") as file:
        source = FileReference(info.path.absolute(), hashlib.file_digest(file, "sha256").hexdigest(), info.fps)
    with (
        encoded_title(info, source, subtitles, settings, workers, folder, progress) as write,
        new_title(folder, settings.force) as partial,
    ):
        write(partial)
    return folder


def prepare(
    video: Path, library: Path, name: str | None, settings: PackageSettings, collection: str = ""
) -> tuple[VideoInfo, Path]:
    """The video at the title's frame rate, and the title's folder. Raises what can be known before any work."""
    if settings.tune_s:
        require_extra("torch", "train", "tuning")
    video, library = as_path("video", video), as_path("library", library)
    info = checked_video(video, settings)
    folder = title_folder(library, video.stem if name is None else name, collection)
    check_replaceable(folder, settings.force)
    return info, folder
