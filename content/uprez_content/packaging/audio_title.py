"""Make a title of audio alone: one variant stream for each codec and rate, and the cover as its poster."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from uprez_content.codecs.families import AV1, H264
from uprez_content.encode.source import FileReference
from uprez_content.media.audio.file import read_cover
from uprez_content.media.chapters import read_chapters
from uprez_content.media.picture import encode_picture, write_encoded_picture
from uprez_content.media.probe import VideoInfo
from uprez_content.packaging.chunks.audio import (
    AudioCoding,
    Soundtrack,
    encode_audio,
    listen,
    shared_coding,
    write_rendition,
)
from uprez_content.packaging.chunks.job import Job
from uprez_content.packaging.chunks.store import resumable
from uprez_content.packaging.costs import AUDIO_CORES
from uprez_content.packaging.loudness import check_loudness
from uprez_content.packaging.settings import PackageSettings
from uprez_content.packaging.subtitles import write_renditions
from uprez_content.subtitles.cue import SubtitleTrack
from uprez_content.system.progress import Bar, Progress
from uprez_content.title.manifest import POSTER_NAME, REORDER_FRAMES
from uprez_content.title.poster import JPEG_QUALITY, LONG_SIDE
from uprez_content.title.writer import TitleWriter

MUSIC_TOTALS_BPS = 0, 280_000, 1_500_000
"""Without `--rates`, music gets the audio that video rungs of these rates would have."""

logger = logging.getLogger(__name__)


@contextlib.contextmanager
def encoded_audio_title(
    info: VideoInfo,
    source: FileReference,
    subtitles: Sequence[SubtitleTrack],
    settings: PackageSettings,
    title: Path,
    progress: Progress,
) -> Iterator[Callable[[Path], None]]:
    """As `encoded_title` does for a video."""
    if settings.tune_s:
        logger.warning("%s has no video, so there is nothing to tune on", info.path)
    identity = {"the audio": source.sha256, "an option": str(settings.audio)}
    with resumable(title, identity) as store:
        bar = Bar(f"Packaging {info.path.name}", progress, 3 * AUDIO_CORES * info.duration_s)
        job = Job(info, source, store, None, bar)
        codings = _codings(listen(job), settings)
        bar.expect(len(codings) * AUDIO_CORES * info.duration_s)
        encode_audio(job, codings)
        yield lambda folder: _write(job, codings, subtitles, folder)
    bar.finish()


def _codings(soundtrack: Soundtrack, settings: PackageSettings) -> list[AudioCoding]:
    """AAC plays everywhere, so it goes first, for players that take the first. Opus needs half the bits."""
    families = [family for family in (H264, AV1) if settings.codec is None or family in settings.families]
    if H264 not in families:
        logger.warning("with Opus alone, this may not play in Safari or on televisions; --codec av1,h264 adds AAC")
    if soundtrack.is_speech:  # it has one rate, since a switch between two streams of SILK would click
        return [shared_coding(soundtrack, family, min(settings.rates, default=0)) for family in families]
    totals_bps = sorted(settings.rates or MUSIC_TOTALS_BPS)
    codings = (AudioCoding(each.audio, each.audio.rate_for(total_bps)) for each in families for total_bps in totals_bps)
    return list(dict.fromkeys(codings))


def _write(job: Job, codings: Sequence[AudioCoding], subtitles: Sequence[SubtitleTrack], folder: Path) -> None:
    info, title = job.info, TitleWriter(folder, job.info.picture_format.size, job.info.fps)
    tracks = [write_rendition(job, coding, title) for coding in codings]
    check_loudness(info, folder, min(tracks, key=lambda track: track.average_bps))
    if (cover := read_cover(info.path, LONG_SIDE)) is not None:
        write_encoded_picture(folder / POSTER_NAME, encode_picture(cover, ".jpg", JPEG_QUALITY))
    renditions = write_renditions(title, subtitles, info.duration_s, float(REORDER_FRAMES / info.fps))
    title.publish([], subtitles=renditions, audio=tracks, chapters=read_chapters(info))
