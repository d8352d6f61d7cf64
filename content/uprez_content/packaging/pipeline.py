"""The stages that make a title of a video: plan its segments and rungs, encode its chunks, and write its files."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import av

from uprez_content.codecs.families import AV1, H264
from uprez_content.encode.ladder import RungPlan, h264_crf_like, in_av1, measured_fps, plan_ladder, with_unique_names
from uprez_content.encode.publish import Publisher
from uprez_content.encode.source import FileReference, FileSource
from uprez_content.media.probe import VideoInfo, exact_rate, probe
from uprez_content.media.reader import warn_of_damage
from uprez_content.packaging.chunks.job import Job
from uprez_content.packaging.chunks.resume import resumable
from uprez_content.packaging.chunks.rungs import Rung, encode_chunks, write_rungs
from uprez_content.packaging.hinting import rung_hints
from uprez_content.packaging.loudness import check_loudness
from uprez_content.packaging.plan.measured import FALLBACK_RATES_BPS, budgets, measure_ladder
from uprez_content.packaging.plan.segments import Layout, on_grid
from uprez_content.packaging.plan.shots import lay_out_shots
from uprez_content.packaging.settings import PackageSettings
from uprez_content.packaging.subtitles import write_renditions
from uprez_content.packaging.tuning import tune_on
from uprez_content.subtitles.cue import SubtitleTrack
from uprez_content.system.progress import Progress
from uprez_content.system.workers import Workers
from uprez_content.title.hints import hints_to_bytes
from uprez_content.title.manifest import REORDER_FRAMES, Attachment

# For the progress of the whole: what each step costs for a second of video, where encoding one rung is 1.
CUTS_COST, FIRST_PASS_COST, WRITING_COST = 0.1, 0.3, 0.03
TRIALS_COST_S = 22
"""For each rung. The trials cost as much for a film as for a clip."""
USUAL_AUTO_RUNGS = 5


def checked_video(video: Path, settings: PackageSettings) -> VideoInfo:
    """At the title's frame rate. Raises what can be known before any work."""
    info = probe(video, audio=settings.audio)
    if settings.fps:
        info = replace(info, fps=exact_rate(settings.fps))
    elif settings.is_measured:
        info = replace(info, fps=measured_fps(info.fps))
    for family in settings.families:
        family.check_can_encode(str(video), info.picture_format.size, info.fps)
        if settings.is_measured:
            budgets(info, family, math.ceil(info.frames / _segment_frames(info, settings)), settings)
    return info


@contextlib.contextmanager
def encoded_title(
    info: VideoInfo,
    source: FileReference,
    subtitles: Sequence[SubtitleTrack],
    settings: PackageSettings,
    workers: Workers,
    title: Path,
    progress: Progress,
) -> Iterator[Callable[[Path], None]]:
    """Yields what writes the title into an empty folder. Until the block ends, finished chunks stay beside `title`."""
    with contextlib.ExitStack() as stack:
        pool = None if workers == Workers() else stack.enter_context(workers.open())
        job = Job(info, source, stack.enter_context(resumable(title, _identity(source, settings))), pool, progress)
        layout, rungs = _encode(job, settings)
        with job.part(1):
            yield lambda folder: _publish(job, layout, rungs, folder, subtitles, settings, progress)
    warn_of_damage(info, job.damaged)


def _segment_frames(info: VideoInfo, settings: PackageSettings) -> int:
    return max(1, round(settings.segment_s * info.fps))


def _identity(source: FileReference, settings: PackageSettings) -> dict[str, str]:
    """What finished chunks depend on."""
    numbers = settings.segment_s, settings.crf or 0, settings.fps or 0, *settings.rates
    ladder = settings.is_auto or [int(side) for side in settings.ladder]
    options = ladder, [float(each) for each in numbers], settings.families, settings.effort, settings.hints
    versions = [each.version for each in metadata.distributions(name="uprez")][:1], av.library_versions
    return {
        "the video": source.sha256,
        "an option": repr((options, settings.by_shots, settings.is_fallback(H264), str(settings.audio))),
        "uprez or PyAV": repr(versions),
    }


def _encode(job: Job, settings: PackageSettings) -> tuple[Layout, list[Rung]]:
    info = job.info
    count = sum(
        len(FALLBACK_RATES_BPS) if settings.is_fallback(family) else len(settings.rates) or USUAL_AUTO_RUNGS
        for family in settings.families
    )
    cuts = CUTS_COST if settings.by_shots else 0
    trials = count * min(TRIALS_COST_S / info.duration_s, 2)
    measuring = FIRST_PASS_COST + trials if settings.is_measured else 0
    total = cuts + measuring + count * (1 + WRITING_COST)
    with job.part(cuts / total):
        interval = _segment_frames(info, settings)
        layout = (
            lay_out_shots(job) if settings.by_shots else on_grid(info.frames, info.fps, interval, settings.is_measured)
        )
    with job.part(measuring / total):
        plans = (
            measure_ladder(job, layout, settings, FIRST_PASS_COST / measuring)
            if measuring
            else _sized_rungs(info, settings)
        )
    rungs = [Rung(job, layout, plan, settings) for plan in with_unique_names(plans)]
    with job.part(count / total):
        encode_chunks(job, layout, rungs)
    return layout, rungs


def _sized_rungs(info: VideoInfo, settings: PackageSettings) -> list[RungPlan]:
    assert not isinstance(settings.ladder, str)
    crf = h264_crf_like(settings.crf) if settings.crf and settings.crf_family is AV1 else settings.crf
    source = info.picture_format.size
    plans = plan_ladder(source, info.fps, settings.ladder, crf)
    return [in_av1(plan, source) if family is AV1 else plan for family in settings.families for plan in plans]


def _publish(
    job: Job,
    layout: Layout,
    rungs: Sequence[Rung],
    folder: Path,
    subtitles: Sequence[SubtitleTrack],
    settings: PackageSettings,
    progress: Progress,
) -> None:
    info, hints = job.info, None
    written = write_rungs(job, layout, rungs, folder)
    check_loudness(info, folder, min(written, key=lambda rung: rung.average_bps))
    publisher = Publisher(folder, FileSource(info))
    publisher.frames = sum(round(segment.duration_s * info.fps) for segment in written[0].segments)
    publisher.poster.search(info)
    if settings.hints:
        each = [rung_hints(files, rung.scores) for files, rung in zip(written, rungs, strict=True)]
        hints = Attachment.write(folder, "hints", ".json", hints_to_bytes(each))
    models = tune_on(info, folder, written, folder, settings.tune_s, progress) if settings.tune_s else ()
    renditions = write_renditions(
        folder, subtitles, float(publisher.frames / info.fps), float(REORDER_FRAMES / info.fps)
    )
    publisher.publish(written, hints, models, renditions)
